"""One agent's drive through one scene."""
