// A channel that turns back on itself.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1.1};
Disk(2) = {0, 0, 0, 0.9};
Rectangle(3) = {-3, -2, 0, 3, 4};
BooleanDifference{ Surface{1}; Delete; }{ Surface{2, 3}; Delete; }
Rectangle(4) = {-8, 0.9, 0, 8, 0.2};
Rectangle(5) = {-8, -1.1, 0, 8, 0.2};
BooleanUnion{ Surface{1}; Delete; }{ Surface{4, 5}; Delete; }
