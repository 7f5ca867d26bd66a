// Five nearly equal chambers, joined by necks a hundredth as wide.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, -0.005, 0, 6, 0.01};
For i In {0:4}
  Disk(2 + i) = {1.5 * i, 0, 0, 0.5 + 1e-5 * i};
EndFor
BooleanUnion{ Surface{1}; Delete; }{ Surface{2:6}; Delete; }
