"""Orders 2 and 3 for diffusion. Start at `adaptive`."""
