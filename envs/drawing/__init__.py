"""The world from above."""
