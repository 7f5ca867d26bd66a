"""Checks of options, with messages that name the option and what it takes."""

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

from stokes_afem.errors import InputError


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must be between {least:,} and {most:,}, not {value}")
    return int(value)


def positive_number(name: str, value: object, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    if not (0 < float(value) <= most and math.isfinite(value)):
        upper = "finite" if most == math.inf else f"at most {most:g}"
        raise InputError(f"{name} must be positive and {upper}, not {value}")
    return float(value)


def as_list(value: Any) -> list[Any]:
    """From one value, several or None."""
    is_one = isinstance(value, str | bytes) or getattr(value, "ndim", None) == 0
    if isinstance(value, Iterable) and not is_one:
        return list(value)
    return [] if value is None else [value]


def one_of(name: str, value: object, choices: Sequence[str]) -> str:
    for choice in choices:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
