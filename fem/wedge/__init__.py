"""Orders 2 and 3 for diffusion, on a wedge. Start at `forms`."""
