// A channel wound three times round.
SetFactory("OpenCASCADE");
For i In {0:72}
  a = Pi * i / 12;
  r = 1 + 0.08 * a;
  Point(1 + i) = {r * Cos(a), r * Sin(a), 0};
  Point(101 + i) = {(r + 0.25) * Cos(a), (r + 0.25) * Sin(a), 0};
EndFor
Spline(1) = {1:73};
Line(2) = {73, 173};
Spline(3) = {173:101};
Line(4) = {101, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
