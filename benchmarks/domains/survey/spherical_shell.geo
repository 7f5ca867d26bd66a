// The gap between two balls.
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 1};
Sphere(2) = {0, 0, 0, 0.8};
BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }
