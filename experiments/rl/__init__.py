"""Training policies and comparing them."""
