"""The verb `fixation`: how often a label fixes."""
