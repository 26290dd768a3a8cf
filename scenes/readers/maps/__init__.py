"""The maps that come with public recordings."""
