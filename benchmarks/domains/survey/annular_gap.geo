// The gap between two coaxial cylinders.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 2, 1};
Cylinder(2) = {0, 0, 0, 0, 0, 2, 0.9};
BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }
