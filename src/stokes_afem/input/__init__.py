"""Arrays, polygons and files, turned into checked mesh descriptions.

Everything here is serial. Bad input raises `InputError`, and nothing is printed.
"""

from stokes_afem.input.arrays import describe_arrays
from stokes_afem.input.files.describe import describe_file
from stokes_afem.input.polygons.describe import describe_polygon

__all__ = ["describe_arrays", "describe_file", "describe_polygon"]
