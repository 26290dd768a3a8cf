"""One module per study, each with `add_arguments` and `main`."""
