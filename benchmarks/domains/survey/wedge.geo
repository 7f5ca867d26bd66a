// A wedge of one degree.
Point(1) = {0, 0, 0};
Point(2) = {10, 0, 0};
Point(3) = {10, 0.1746, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 1};
Curve Loop(1) = {1:3};
Plane Surface(1) = {1};
