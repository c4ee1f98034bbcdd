"""The public functions, which put a task and meshes together, and the records that they return."""
