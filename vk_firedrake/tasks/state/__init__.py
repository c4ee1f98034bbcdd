"""The state that a plate reaches under its loads."""
