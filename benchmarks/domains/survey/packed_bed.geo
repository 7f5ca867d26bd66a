// Thirty disks in a staggered array.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 6.5, 4.6};
For i In {0:29}
  row = Floor(i / 6);
  Disk(2 + i) = {0.5 + (i % 6) + 0.5 * (row % 2), 0.55 + 0.87 * row, 0, 0.42 + 0.04 * Sin(7 * i)};
EndFor
BooleanDifference{ Surface{1}; Delete; }{ Surface{2:31}; Delete; }
