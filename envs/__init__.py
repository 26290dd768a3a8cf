"""The Gymnasium envs and the simulator beneath them."""
