"""Coverage and size of the sets on logged traffic."""
