"""Meshing the domain of a fine mesh anew, coarsely, from its boundary."""
