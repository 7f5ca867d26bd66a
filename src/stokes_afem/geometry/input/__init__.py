"""Arrays, polygons and files, turned into checked mesh descriptions.

Everything here is serial. Bad input raises `InputError`, and nothing is printed.
"""

from .arrays import describe_arrays, describe_cells
from .files import describe_file
from .polygon import describe_polygon

__all__ = ["describe_arrays", "describe_cells", "describe_file", "describe_polygon"]
