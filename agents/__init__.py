"""The pipeline, the planners and the agents made of them."""
