"""Rewards and an episode's figures."""
