"""Error indicators for marking, and error estimates for stopping."""
