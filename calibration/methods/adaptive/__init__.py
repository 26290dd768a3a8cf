"""The default set method."""
