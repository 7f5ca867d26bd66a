"""The sizes past which input is refused."""

from stokes_afem.errors import InputError

MAX_CELLS = 20_000_000
MAX_CELL_ORDER = 10
MAX_FILE_BYTES = 4 * 2**30
MAX_POLYGON_SIDES = 50_000
MAX_BOUNDARY_EDGES = 200_000
"""Of the mesh made for a polygon or a plane CAD model."""
MAX_COORDINATE = 1e50
MIN_WIDTH = 1e-50
MAX_MESHING_SECONDS = 600


def check_cell_count(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"the mesh has {count:,} cells, and the limit is {MAX_CELLS:,}")


def reading_budget(file_bytes: int) -> tuple[int, int]:
    """Seconds and bytes that a sound file stays far below. A damaged count can ask for anything."""
    return 10 + file_bytes // 100_000, 2**30 + 200 * file_bytes
