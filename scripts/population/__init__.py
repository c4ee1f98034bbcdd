"""Random plates, and a comparison of their error bars with much finer solutions."""
