// A pipe with a thin orifice plate.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 2, 0.5};
Cylinder(2) = {0, 0, 1.9, 0, 0, 0.3, 0.2};
Cylinder(3) = {0, 0, 2.05, 0, 0, 3, 0.5};
BooleanUnion{ Volume{1}; Delete; }{ Volume{2, 3}; Delete; }
