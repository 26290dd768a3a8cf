"""The Waymo Open Motion Dataset's records."""
