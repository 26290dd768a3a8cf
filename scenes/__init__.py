"""Logged traffic: the Scene, its readers, the generator and packs."""
