"""What every result shares: the base class, its display, and the style of its picture."""
