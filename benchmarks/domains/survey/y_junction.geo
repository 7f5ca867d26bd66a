// Two branches that meet a pipe at 35 degrees.
SetFactory("OpenCASCADE");
Cylinder(1) = {-3, 0, 0, 3, 0, 0, 0.5};
Sphere(2) = {0, 0, 0, 0.55};
Cylinder(3) = {0, 0, 0, 2.5, 1.75, 0, 0.4};
Cylinder(4) = {0, 0, 0, 2.5, -1.75, 0, 0.35};
BooleanUnion{ Volume{1}; Delete; }{ Volume{2:4}; Delete; }
