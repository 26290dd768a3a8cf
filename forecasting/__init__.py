"""Forecasts of road users' controls, and their training."""
