// A square duct sixty times as long as it is wide.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 60, 1, 1};
