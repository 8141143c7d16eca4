"""The verbs that run the simulator. What they share stands at the top."""
