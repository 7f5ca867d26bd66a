// (-1, 1)^2 x (-1, 0) without (-1, 0)^3
SetFactory("OpenCASCADE");
Box(1) = {-1, -1, -1, 2, 2, 1};
Box(2) = {-1, -1, -1, 1, 1, 1};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
MeshSize{PointsOf{Volume{3};}} = 0.6;
