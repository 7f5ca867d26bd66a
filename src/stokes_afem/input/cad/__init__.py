"""Gmsh scripts and CAD models: meshed coarsely, with their curved walls as polynomials."""
