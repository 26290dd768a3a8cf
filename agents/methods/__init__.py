"""Keeps a released import path alive. The set methods are in `calibration.methods`."""
