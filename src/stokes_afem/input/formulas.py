"""Vector fields given as formulas, numbers or a callable. A formula is never run as code."""

import ast
import warnings
from typing import Any

import numpy as np

from stokes_afem.errors import InputError

_OPERATORS: dict[type, np.ufunc] = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply}
_OPERATORS |= {ast.Div: np.divide, ast.Pow: np.power, ast.USub: np.negative, ast.UAdd: np.positive}
_NAMES = "sqrt exp log log10 abs sign floor ceil hypot sin cos tan sinh cosh tanh"
_INVERSES = ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
_FUNCTIONS = {name: getattr(np, name) for name in _NAMES.split()}
_FUNCTIONS |= {a + name: getattr(np, "arc" + name) for a in ("a", "arc") for name in _INVERSES}
_FUNCTIONS |= {"ln": np.log, "pow": np.power, "min": np.minimum, "max": np.maximum}


class VectorField:
    """Maps (m, n) points to (m, n) values, which may not be finite. `name` is for messages."""

    def __init__(self, name: str, given: Any, dim: int) -> None:
        self.name, self._given = name, given
        self.text: str | None = None
        """The formulas, or None for a callable."""
        if not callable(given):
            is_listed = isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0
            text = f"({', '.join(map(str, given))})" if is_listed else str(given)
            self.text = " ".join(text.split())
            self(np.zeros((0, dim)))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        m, n = points.shape
        with np.errstate(all="ignore"):
            if self.text is None:
                rows = self._given(np.vstack([points.T, np.zeros((3 - n, m))]))
            else:
                rows = self._rows(self.text, dict(zip("xyz", points.T, strict=False), pi=np.pi))
        try:
            values = np.stack([np.broadcast_to(row, m) for row in rows], axis=1)
        except (TypeError, ValueError):
            values = np.zeros(0)
        if values.shape != (m, n) or values.dtype.kind not in "biuf":
            form = f"have {n} components" if self.text else f"map (3, m) points to ({n}, m) numbers"
            raise InputError(f"{self.name} must {form}, since the domain is {n}D")
        return values.astype(float)

    def _rows(self, text: str, names: dict[str, Any]) -> list[Any]:
        try:
            with warnings.catch_warnings(action="ignore"):
                # Python's own ^ binds more weakly than +, and its # would hide the rest.
                tree = ast.parse(text.replace("^", "**").replace("#", "?"), mode="eval").body
            rows = tree.elts if isinstance(tree, ast.Tuple | ast.List) else [tree]
            return [_value(row, names) for row in rows]
        except (SyntaxError, ValueError, OverflowError) as error:
            reason = error.args[0]
        except (RecursionError, MemoryError):
            reason = "it is too long, or nested too deeply"
        raise InputError(
            f"{self.name} cannot be read from {text[:200]!r}: {reason}. A formula has numbers, "
            f"{', '.join(names)}, + - * / ^ and the functions {', '.join(_FUNCTIONS)}"
        )


def _value(node: ast.expr, names: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name(name) if name in names:
            return names[name]
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)](_value(left, names), _value(right, names))
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(operand, names))
        case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
            if len(arguments) != (count := _FUNCTIONS[name].nin):
                raise ValueError(f"{name} takes {count} argument{'s' * (count - 1)}")
            return _FUNCTIONS[name](*(_value(argument, names) for argument in arguments))
    raise ValueError(f"{ast.unparse(node)[:200]!r} is unknown")
