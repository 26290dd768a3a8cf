"""Trained policies, their files, and the wrappers for training them."""
