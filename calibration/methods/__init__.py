"""The set methods, and the states that they start from."""
