"""From bounds on controls to tubes in the plane."""
