"""The loop over meshes, the estimate of the error, and the choice of the cells to refine."""
