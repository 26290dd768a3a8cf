"""The city kinds: linked lanes, several junctions, and traffic that is simulated all at once."""
