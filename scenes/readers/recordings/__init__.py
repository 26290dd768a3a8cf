"""Recordings of any length, and the windows that are cut from them."""
