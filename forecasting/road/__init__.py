"""What the map says about where a road user may go, and about what it will meet there."""
