"""From what a file states to a whole scene."""
