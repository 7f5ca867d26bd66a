"""Periodic sides: finding them, meshing them alike, and joining them."""
