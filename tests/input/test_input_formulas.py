"""Formulas are arithmetic, and nothing else."""

import math

import numpy as np
import pytest

from stokes_afem.errors import InputError
from stokes_afem.input.formulas import VectorField

POINT = np.array([[3.0, 0.5]])


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("-x^2", -9),
        ("2^-x", 0.125),
        ("2^3^2", 512),
        ("1 + x^2 * 2**2 / 8", 5.5),
        ("sin(pi*y) + ln(exp(x)) + abs(-y)", 4.5),
        ("atan2(y, x) + max(x, y) - min(x, y)", math.atan2(0.5, 3) + 2.5),
        ("9^9^9", math.inf),
        ("1/0", math.inf),
        ("+".join("y" * 500), 250),
    ],
    ids=lambda value: str(value)[:20],
)
def test_arithmetic(formula, value):
    assert VectorField("u", f" ({formula},\n+y)", 2)(POINT)[0] == pytest.approx([value, 0.5])


@pytest.mark.parametrize(
    "given",
    ["3, 1", "[x, 2*y]", ("x", 1), np.array([3.0, 1.0]), lambda x: (x[0] + x[2], 1)],
)
def test_the_forms_of_a_vector(given):
    assert VectorField("u", given, 2)(POINT).tolist() == [[3, 1]]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("(t, 0)", "'t' is unknown"),
        ("(z, 0)", "'z' is unknown"),
        ("(print(1), 0)", r"'print\(1\)' is unknown"),
        ("(x.real, 0)", "'x.real' is unknown"),
        ("(1j, True)", "'1j' is unknown"),
        ("(sin(x, y), 0)", "sin takes 1 argument"),
        ("(2 x, 0)", "cannot be read"),
        ("(1, 0) # + 1", "cannot be read"),
        ("", "cannot be read"),
        ("(" * 5000 + "1" + ")" * 5000, "nested"),
        ("-" * 50_000 + "1, 0", "nested"),
        ("+".join("x" * 2000) + ", 0", "too long"),
        ("9" * 400 + ", 0", "too large"),
        ("(1, 0, 0)", "2 components"),
        (1.0, "2 components"),
        ([1, None], "'None' is unknown"),
        (lambda x: x, r"\(2, m\)"),
        (lambda x: 1j * x[:2], r"\(2, m\)"),
        (lambda x: None, r"\(2, m\)"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else None,
)
def test_what_is_no_vector_is_refused(given, cause):
    with pytest.raises(InputError, match=f"^the force .*{cause}"):
        VectorField("the force", given, 2)(POINT)
