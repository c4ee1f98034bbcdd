"""Following a branch of solutions as a factor changes, which several tasks need."""
