"""A bound on how often an agent fails, that can be quoted."""
