"""How files become bytes and text, within limits."""
