"""Polygons with holes and slits."""
