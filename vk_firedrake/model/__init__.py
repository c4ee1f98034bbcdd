"""What is to be solved, on no particular level."""
