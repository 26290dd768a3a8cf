"""Tracks as rows of a table."""
