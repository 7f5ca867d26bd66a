// A round Hele-Shaw cell, forty times as wide as it is thick.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 0.05, 1};
