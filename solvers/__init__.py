"""Internal: the PETSc and SLEPc drivers, the adaptive loops and their results."""
