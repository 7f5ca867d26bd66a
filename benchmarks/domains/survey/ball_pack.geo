// Eight balls in a box, a twentieth of their diameter apart.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 2, 2, 2};
For i In {0:7}
  Sphere(2 + i) = {0.5 + (i % 2), 0.5 + (Floor(i / 2) % 2), 0.5 + Floor(i / 4), 0.45};
EndFor
BooleanDifference{ Volume{1}; Delete; }{ Volume{2:9}; Delete; }
