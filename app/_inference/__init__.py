"""`infer`: from measurements and trajectories back to rates and effects."""
