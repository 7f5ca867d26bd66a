// A pipe with a right-angled bend.
SetFactory("OpenCASCADE");
Torus(1) = {0, 0, 0, 1.5, 0.5, Pi / 2};
Cylinder(2) = {1.5, 0, 0, 0, -4, 0, 0.5};
Cylinder(3) = {0, 1.5, 0, -4, 0, 0, 0.5};
BooleanUnion{ Volume{1}; Delete; }{ Volume{2, 3}; Delete; }
