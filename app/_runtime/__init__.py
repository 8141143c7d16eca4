"""What surrounds a verb's work: the binary stack, ranks, faults, warnings, progress and paths."""
