// A cubic array of balls with the solid fraction 0.125.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Sphere(2) = {0.5, 0.5, 0.5, (0.125 * 3 / (4 * Pi))^(1 / 3)};
BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}
