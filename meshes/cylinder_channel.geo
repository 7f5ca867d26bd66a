// A channel with a cylinder a little off its axis. The right end is the outlet.
SetFactory("OpenCASCADE");
length = 2.2;
height = 0.41;
Rectangle(1) = {0, 0, 0, length, height};
Disk(2) = {0.2, 0.2, 0, 0.05};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};

eps = 1e-3;
Physical Curve("outlet") = Curve In BoundingBox{length - eps, -eps, -eps, length + eps, height + eps, eps};
Physical Curve("cylinder") = Curve In BoundingBox{0.1, 0.1, -eps, 0.3, 0.3, eps};
Physical Surface("fluid") = {3};
