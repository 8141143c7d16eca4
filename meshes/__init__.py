"""Internal: distributed intervals and wedges, with their grading and refinement."""
