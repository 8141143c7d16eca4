"""Order 2 with jumps. Start at `adaptive`."""
