"""The Hamilton-Jacobi engine."""
