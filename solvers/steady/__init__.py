"""A steady wave of any order, at a speed or of a size. Start at `orders`."""
