// A header with eight narrow branches.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 10, 1};
For i In {0:7}
  Rectangle(2 + i) = {0.7 + 1.2 * i, 0.5, 0, 0.25, 4};
EndFor
BooleanUnion{ Surface{1}; Delete; }{ Surface{2:9}; Delete; }
