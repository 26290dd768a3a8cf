"""The road users of the city kinds."""
