"""Steady flows of the Navier–Stokes equations, and their least stable modes."""
