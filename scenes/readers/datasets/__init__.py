"""One reader for each public layout of recordings."""
