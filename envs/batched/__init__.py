"""Many worlds at once: the core of the vector env, of many agents and of learned traffic."""
