"""Motion in time: the scheme, the choice of its steps, and what a run records."""
