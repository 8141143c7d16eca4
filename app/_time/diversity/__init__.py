"""The verb `diversity`: neutral labels in time."""
