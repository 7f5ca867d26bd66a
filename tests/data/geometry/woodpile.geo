// Two crossed bars in a periodic cell, whose edges are long beside the gap between them.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Box(2) = {0, 0.35, 0.1, 1, 0.3, 0.25};
Box(3) = {0.4, 0, 0.55, 0.25, 1, 0.3};
BooleanDifference{Volume{1}; Delete;}{Volume{2, 3}; Delete;}
