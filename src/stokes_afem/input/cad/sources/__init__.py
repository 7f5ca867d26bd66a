"""What scripts and CAD files need before and after Gmsh loads them."""
