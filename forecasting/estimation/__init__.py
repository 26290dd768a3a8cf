"""How noisy observed tracks are, and the states beneath the noise."""
