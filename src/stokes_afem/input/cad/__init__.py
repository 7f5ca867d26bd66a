"""Gmsh scripts and CAD models: meshed coarsely, with their curved walls as polynomials."""

from stokes_afem.input.cad.loading import read_brep, read_geo, read_iges, read_step

__all__ = ["read_brep", "read_geo", "read_iges", "read_step"]
