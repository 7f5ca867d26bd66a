"""What polygons and CAD models share on their way through Gmsh."""
