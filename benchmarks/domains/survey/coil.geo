// A pipe wound twice round a helix.
SetFactory("OpenCASCADE");
For i In {0:32}
  Point(1 + i) = {Cos(Pi * i / 8), Sin(Pi * i / 8), 0.05 * i};
EndFor
Spline(1) = {1:33};
Wire(1) = {1};
Disk(10) = {1, 0, 0, 0.25};
Rotate {{1, 0, 0}, {1, 0, 0}, Pi / 2} { Surface{10}; }
Extrude { Surface{10}; } Using Wire {1}
Delete { Surface{10}; }
