"""The maps of the city kinds."""
