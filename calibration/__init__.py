"""Tracks in, calibrated tubes out: the pipeline, its set methods and their rules."""
