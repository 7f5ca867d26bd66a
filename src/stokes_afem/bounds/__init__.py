"""Two-sided bounds on eigenvalues. Only certified runs import this."""
