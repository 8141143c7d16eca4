"""The verb `validate`: the solver beside the simulator."""
