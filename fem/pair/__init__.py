"""Order 2 with jumps, on the square of a line. Start at `operator`."""
