"""Nocturne's own observation."""
