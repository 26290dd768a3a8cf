"""Planners: each finds a path for the ego among tubes."""
