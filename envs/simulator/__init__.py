"""What moves the ego and the traffic, and finds their contacts."""
