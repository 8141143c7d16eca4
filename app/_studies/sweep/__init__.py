"""The verb `sweep`: many parameter points as one table."""
