"""Training and validating Trajectron++."""
