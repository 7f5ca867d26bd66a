// A pipe that narrows to a third.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 2, 0.6};
Cone(2) = {0, 0, 2, 0, 0, 1.5, 0.6, 0.2};
Cylinder(3) = {0, 0, 3.5, 0, 0, 2, 0.2};
BooleanUnion{ Volume{1}; Delete; }{ Volume{2, 3}; Delete; }
