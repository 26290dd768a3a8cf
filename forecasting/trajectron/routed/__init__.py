"""The network that reads the map: each of its modes is a manoeuvre on a route."""
