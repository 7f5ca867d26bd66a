// The disk of radius 1, centred at the origin.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
