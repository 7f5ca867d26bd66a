"""Small files in each format, all of the unit square with tag 7 on the side x = 1."""

from contextlib import contextmanager

import gmsh

MSH2 = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
1
1 7 "sortie d'été"
$EndPhysicalNames
$Nodes
5
10 0 0 0
20 1 0 0
35 1 1 0
40 0 1 0
99 5.5 5 0
$EndNodes
$Elements
3
1 1 2 7 1 20 35
2 2 2 1 1 10 20 35
3 2 2 1 1 10 40 35
$EndElements
"""
MSH4 = """$MeshFormat
4.1 0 8
$EndMeshFormat
$Entities
0 1 1 0
1 1 0 0 1 1 0 1 7 0
1 0 0 0 1 1 0 2 1 2 0
$EndEntities
$Nodes
1 4 10 40
2 1 0 4
10
20
35
40
0 0 0
1.0 0 0
1 1 0
0 1 0
$EndNodes
$Elements
2 2 1 2
1 1 1 1
1 20 35
2 1 3 1
2 10 20 35 40
$EndElements
"""
FREEFEM = """4 2 1
0 0 0
1.0 0 7
1 1 7
0 1 0
1 2 3 0
1 3 4 0
2 3 7
"""
MEDIT = """# A square
MeshVersionFormatted 1
Dimension
2
Vertices 4
0 0 0
1.0 0 0
1 1 0
0 1 0
RequiredEdges 1 1
Edges
2
2 3 7
1 2 0
Triangles
2
1 2 3 0
1 3 4 0
End
"""
XDMF = """<?xml version="1.0"?>
<Xdmf Version="3.0"><Domain>
<Grid Name="mesh">
<Topology TopologyType="Triangle"><DataItem Dimensions="2 3">0 1 2 0 2 3</DataItem></Topology>
<Geometry GeometryType="XY"><DataItem Dimensions="4 2">0 0 1.0 0 1 1 0 1</DataItem></Geometry>
</Grid>
<Grid Name="mesh">
<Topology TopologyType="PolyLine"><DataItem Dimensions="2 2">1 2 0 2</DataItem></Topology>
<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>
<Attribute Name="" Center="Cell"><DataItem Dimensions="2 1">7 3</DataItem></Attribute>
</Grid>
</Domain></Xdmf>
"""
VTK = """# vtk DataFile Version 3.0
A square
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 4 double
0 0 0
1.0 0 0
1 1 0
0 1 0
CELLS 3 11
2 1 2
3 0 1 2
3 0 2 3
CELL_TYPES 3
3
5
5
CELL_DATA 3
SCALARS CellEntityIds int 1
LOOKUP_TABLE default
7
1
1
"""
VTU = """<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="2.2"><UnstructuredGrid>
<Piece NumberOfPoints="4" NumberOfCells="3">
<Points><DataArray type="Float64" NumberOfComponents="3" format="ascii">
0 0 0 1.0 0 0 1 1 0 0 1 0
</DataArray></Points>
<Cells>
<DataArray type="Int32" Name="connectivity" format="ascii">1 2 0 1 2 0 2 3</DataArray>
<DataArray type="Int32" Name="offsets" format="ascii">2 5 8</DataArray>
<DataArray type="UInt8" Name="types" format="ascii">3 5 5</DataArray>
</Cells>
<CellData><DataArray type="Int32" Name="marker" format="ascii">7 0 0</DataArray></CellData>
</Piece></UnstructuredGrid></VTKFile>
"""
DOLFIN = """<?xml version="1.0"?>
<dolfin xmlns:dolfin="http://fenicsproject.org"><mesh celltype="triangle" dim="2">
<vertices size="4">
<vertex index="0" x="0" y="0"/><vertex index="1" x="1.0" y="0"/>
<vertex index="3" x="0" y="1"/><vertex index="2" x="1" y="1"/>
</vertices>
<cells size="2">
<triangle index="0" v0="0" v1="1" v2="2"/><triangle index="1" v0="0" v1="2" v2="3"/>
</cells>
<domains><mesh_value_collection type="uint" dim="1" size="1">
<value cell_index="0" local_entity="0" value="7"/>
</mesh_value_collection></domains>
</mesh></dolfin>
"""
GEO = """// Un carré
h = 0.5;
Point(1) = {0, 0, 0, h};
Point(2) = {1, 0, 0, h};
Point(3) = {1, 1, 0, h};
Point(4) = {0, 1, 0, h};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1:4};
Physical Curve("sortie d'été", 7) = {2};
Plane Surface(1) = {1};
"""
SU2 = """% A square
NDIME= 2
NELEM= 2
5 0 1 2 0
5 0 2 3 1
NPOIN= 4
0 0 0
1.0 0 1
1 1 2
0 1 3
NMARK= 1
MARKER_TAG= 7
MARKER_ELEMS= 1
3 1 2
"""
FLUENT = """(0 "A square (of two triangles)")
(2 2)
(10 (0 1 4 0 2))
(12 (0 1 2 0))
(13 (0 1 5 0))
(10 (1 1 4 1 2)(
0 0
1.0 0
1 1
0 1
))
(13 (3 1 1 2 2)(
1 3 2 1
))
(13 (7 2 2 5 2)(
2 3 1 0
))
(13 (a 3 5 3 0)(
2 1 2 1 0
2 3 4 2 0
2 4 1 2 0
))
(12 (2 1 2 1 1))
(45 (2 fluid water)())
(45 (7 pressure-outlet exit)())
"""
ABAQUS = """*Heading
** A square
*Node
10
20, 1.0, 0
*node, nset=upper
35, 1, 1
40, 0, 1
*Element, type=cpe3h, elset=Water
1, 10, 20,
35
2, 10, 35, 40
*Surface, name=Exit
1, S2
"""
SQUARES = {
    "square.su2": SU2,
    "two.msh": MSH2,
    "four.msh": MSH4,
    "freefem.msh": FREEFEM,
    "square.mesh": MEDIT,
    "square.xdmf": XDMF,
    "square.vtk": VTK,
    "square.vtu": VTU,
    "square.xml": DOLFIN,
    "square.geo": GEO,
}


def write(folder, name, content):
    file = folder / name
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return file


@contextmanager
def own_gmsh(**options):
    """A Gmsh session as a user's program would hold one. Mesh_Binary stands for Mesh.Binary."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in options.items():
            gmsh.option.setNumber(name.replace("_", "."), value)
        yield gmsh
    finally:
        gmsh.finalize()


def export(file, build, mesh_dimension=0, **options):
    """Write the model that `build(gmsh.model.occ)` makes, or its mesh."""
    with own_gmsh(**options):
        build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        if mesh_dimension:
            gmsh.model.mesh.generate(mesh_dimension)
        gmsh.write(str(file))
    return file
