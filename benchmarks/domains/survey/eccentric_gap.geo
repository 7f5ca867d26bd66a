// A journal bearing, whose gap runs from 0.001 to 0.099.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
Disk(2) = {0.049, 0, 0, 0.95};
BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }
