"""The model on one mesh, without units."""
