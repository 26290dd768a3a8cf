"""The default planner, a sampling MPC."""
