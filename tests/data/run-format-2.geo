SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Disk(2) = {0.5, 0.5, 0, 0.3};
BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}
