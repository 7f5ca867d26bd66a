"""The sizes past which input is refused."""

from stokes_afem.errors import InputError

MAX_CELLS = 20_000_000
MAX_CELL_ORDER = 10
MAX_FILE_BYTES = 4 * 2**30
MAX_PACKING_RATIO = 200
"""Meshes shrink by 3 to 30 when gzipped, and one repeated line by up to 1,000."""
_FREELY_PACKED_BYTES = 2**26
MAX_INCLUDE_DEPTH = 16
MAX_SURFACE_TRIANGLES = 200_000
"""Of a surface to be filled. Each becomes a wall that the mesh keeps."""
MAX_POLYGON_SIDES = 50_000
MAX_BOUNDARY_EDGES = 200_000
"""Of the mesh made for a polygon or a plane CAD model."""
MAX_COORDINATE = 1e50
MIN_WIDTH = 1e-50
MAX_MESHING_SECONDS = 600


def check_cell_count(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"the mesh has {count:,} cells, and the limit is {MAX_CELLS:,}")


def check_surface_size(count: int) -> None:
    if count > MAX_SURFACE_TRIANGLES:
        raise InputError(
            f"the surface has {count:,} triangles, and the limit is {MAX_SURFACE_TRIANGLES:,}: "
            "decimate it"
        )


def check_file_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_FILE_BYTES >> 30} GiB")


def check_unpacking(unpacked: int, packed: int) -> None:
    """For the bytes so far, so that a small file cannot take long to reach the size limit."""
    check_file_size(unpacked)
    if unpacked > max(_FREELY_PACKED_BYTES, MAX_PACKING_RATIO * packed):
        raise InputError(
            f"the file unpacks to more than the limit of {MAX_PACKING_RATIO} times its size"
        )


def check_include_depth(depth: int) -> None:
    if depth > MAX_INCLUDE_DEPTH:
        raise InputError(
            f"includes are nested past the limit of {MAX_INCLUDE_DEPTH}: does one include itself?"
        )


def reading_budget(file_bytes: int) -> tuple[int, int]:
    """Seconds and bytes that a sound file stays far below. A damaged count can ask for anything."""
    return 10 + file_bytes // 100_000, 2**30 + 200 * file_bytes
