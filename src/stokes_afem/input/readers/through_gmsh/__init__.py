"""The mesh formats that Gmsh parses."""
