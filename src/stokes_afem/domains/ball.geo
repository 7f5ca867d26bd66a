// The ball of radius 1, centred at the origin.
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 1};
