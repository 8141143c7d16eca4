"""w and the density of order 1. Start at `adaptive`."""
