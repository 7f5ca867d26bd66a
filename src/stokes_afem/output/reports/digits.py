"""Printing numbers with the digits that mean something."""

import decimal
import math
import sys
from collections.abc import Callable

from stokes_afem.adaptivity.history import Record


def rounded(value: float, error: float, direction: str = decimal.ROUND_HALF_EVEN) -> str:
    """The value down to the place of the error's leading digit, with at least two digits."""
    size = math.floor(math.log10(abs(value))) if value else 0
    error = min(10.0**size, max(error, sys.float_info.min))  # It may be zero or infinite.
    place = max(min(math.floor(math.log10(error)), size - 1), size - sys.float_info.dig)
    number = decimal.Decimal(value).quantize(decimal.Decimal(1).scaleb(place), direction)
    return f"{number:f}" if size >= -4 and place <= 0 else f"{number:e}"


def significant(value: float, error: float) -> tuple[str, str]:
    """A value that may be zero, and its error. One within its error of zero has no digits."""
    shown = rounded(value, error) if abs(value) > error else "0"
    return shown, f"{error:.1e}" if error else "0"


def eigenvalue_rows(level: Record) -> list[list[str]]:
    """The headings, then a row for each mode."""
    lower, upper = level.lower_bounds, level.upper_bounds
    rows = [["mode", "eigenvalue", "error estimate"]]
    for j, (value, error) in enumerate(zip(level.eigenvalues, level.error_estimates, strict=True)):
        rows.append([str(j + 1), rounded(value, error), f"{error:.1e}"])
        if lower is not None and upper is not None:
            # The same place for all three, so that the printed value lies within printed bounds.
            place = min(error, (upper[j] - lower[j]) / 10)
            rows[-1][1] = rounded(value, place)
            rows[-1].append(rounded(lower[j], place, decimal.ROUND_FLOOR))
            rows[-1].append(rounded(upper[j], place, decimal.ROUND_CEILING))
    if lower is not None:
        rows[0] += ["lower bound", "upper bound"]
    return rows


def aligned(rows: list[list[str]], first: Callable[[str, int], str] = str.rjust) -> list[str]:
    """The `first` column has its own alignment."""
    widths = [max(4, *map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([first(row[0], widths[0]), *map(str.ljust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]
