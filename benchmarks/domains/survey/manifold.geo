// A round header with four branches.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 6, 0, 0, 0.5};
For i In {0:3}
  Cylinder(2 + i) = {0.9 + 1.4 * i, 0, 0, 0, 2, 0, 0.25};
EndFor
BooleanUnion{ Volume{1}; Delete; }{ Volume{2:5}; Delete; }
