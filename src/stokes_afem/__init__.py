"""Eigenvalues and modes of the Stokes operator."""
