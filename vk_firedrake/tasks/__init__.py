"""What is computed on one mesh: a state, a path, a buckling load. Each task has a folder."""
