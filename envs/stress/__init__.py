"""Dangerous scenes made from logged ones, each with a proven escape."""
