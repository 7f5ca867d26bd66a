"""The discrete pencil: monolithic in DOLFINx, and condensed to the facets."""
