"""The verb `transient`: moments under changing parameters."""
