"""Real populations of fixed size."""
