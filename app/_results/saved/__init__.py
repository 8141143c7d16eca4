"""The files that we write: saved results and exports."""
