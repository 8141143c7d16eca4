"""Forms and operators on a line: w, order 1 and the spectrum. Start at `forms`."""
