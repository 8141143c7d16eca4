"""The slowest modes. Start at `adaptive`."""
