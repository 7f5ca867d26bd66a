// A shallow chamber with six pillars.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 3, 2, 0.3};
For i In {0:5}
  Cylinder(2 + i) = {0.6 + 0.9 * (i % 3), 0.6 + 0.8 * Floor(i / 3), 0, 0, 0, 0.3, 0.15};
EndFor
BooleanDifference{ Volume{1}; Delete; }{ Volume{2:7}; Delete; }
