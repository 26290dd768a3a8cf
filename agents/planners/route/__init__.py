"""The way to the goal, along lanes or through free space."""
