"""The verb `refine`: the true error against the unknowns."""
