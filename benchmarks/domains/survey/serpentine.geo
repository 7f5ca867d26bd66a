// A channel folded into twelve passes.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 10, 5.9};
For i In {0:10}
  Rectangle(2 + i) = {0.4 * (i % 2), 0.4 + 0.5 * i, 0, 9.6, 0.1};
EndFor
BooleanDifference{ Surface{1}; Delete; }{ Surface{2:12}; Delete; }
