// A square duct whose cells thin toward the walls, in about 15,000 tetrahedra.
Point(1) = {0, 0, 0};
Point(2) = {0, 1, 0};
Point(3) = {0, 1, 1};
Point(4) = {0, 0, 1};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Transfinite Curve{1:4} = 15 Using Bump 0.01;
Transfinite Surface{1};
Extrude {5, 0, 0} { Surface{1}; Layers{13}; }
