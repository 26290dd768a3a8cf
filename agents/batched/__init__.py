"""What the envs get from the agents: tubes, a shield, a route and traffic, for many worlds."""
