"""Trajectron++ (Salzmann et al., 2020) in JAX."""
