// The pore between four disks that touch, with four cusps.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 2};
For i In {0:3}
  Disk(2 + i) = {2 * (i % 2), 2 * Floor(i / 2), 0, 1};
EndFor
BooleanDifference{ Surface{1}; Delete; }{ Surface{2:5}; Delete; }
