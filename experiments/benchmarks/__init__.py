"""What `reachgym bench` measures, one module per part."""
