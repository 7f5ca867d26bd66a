"""Triangulated surfaces, such as STL, filled with tetrahedra and otherwise left as they are."""
