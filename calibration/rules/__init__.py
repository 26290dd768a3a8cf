"""Regression, risk control and the other statistical rules, free of geometry."""
