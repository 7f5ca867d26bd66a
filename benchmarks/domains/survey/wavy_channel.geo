// A channel with a wavy wall of ten periods.
SetFactory("OpenCASCADE");
For i In {0:80}
  Point(1 + i) = {i / 4, 1 + 0.3 * Sin(Pi * i / 4), 0};
EndFor
Point(100) = {20, 0, 0};
Point(101) = {0, 0, 0};
Spline(1) = {1:81};
Line(2) = {81, 100};
Line(3) = {100, 101};
Line(4) = {101, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
