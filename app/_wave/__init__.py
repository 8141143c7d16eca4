"""The verb `solve`: a steady wave, and the fate of newcomers in it."""
