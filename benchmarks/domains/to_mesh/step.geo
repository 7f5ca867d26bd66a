// A backward-facing step, in about 100,000 tetrahedra.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 8, 2, 2};
Box(2) = {0, 0, 0, 2, 1, 2};
BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }
Mesh.MeshSizeMax = 0.107;
