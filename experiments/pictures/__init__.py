"""Stills and animations of episodes."""
