"""From shapes, mesh files and drawings to one checked triangulation, as plain arrays."""
