"""A real population of fixed size: two approximate theories, each with its own error, and their mean."""
