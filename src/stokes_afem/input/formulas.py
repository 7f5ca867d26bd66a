"""Vector fields given as formulas, numbers or a callable. A formula is never run as code."""

import ast
import numbers
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from stokes_afem.errors import InputError

type Step = np.ufunc | float | str

_OPERATORS = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide}
_OPERATORS |= {ast.Pow: np.power, ast.USub: np.negative, ast.UAdd: np.positive}  # type: ignore
_NAMES = "sqrt exp log log10 abs sign floor ceil hypot sin cos tan sinh cosh tanh"
_INVERSES = ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
_FUNCTIONS = {name: getattr(np, name) for name in _NAMES.split()}
_FUNCTIONS |= {a + name: getattr(np, "arc" + name) for a in ("a", "arc") for name in _INVERSES}
_FUNCTIONS |= {"ln": np.log, "pow": np.power, "min": np.minimum, "max": np.maximum}


class VectorField:
    """Maps (m, n) points to (m, n) values, which may not be finite. `name` is for messages."""

    def __init__(self, name: str, given: Any, dim: int) -> None:
        self.name = name
        self.text: str | None = None
        """The formulas without spaces, or None for a callable."""
        self._function: Callable[[np.ndarray], Any] = given
        if callable(given):
            return
        if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim):
            texts = [str(float(x) if isinstance(x, np.floating) else x) for x in given]
            trees = [_parsed(name, text) for text in texts]
            given = f"({','.join(texts)})"
        elif isinstance(given, str | numbers.Real):
            tree = _parsed(name, given := str(given))
            trees = tree.elts if isinstance(tree, ast.Tuple | ast.List) else [tree]
        else:
            raise InputError(f"{name} must be formulas, numbers or a callable, not {given!r}")
        if len(trees) != dim:
            raise InputError(
                f"{name} needs {dim} components in a {dim}D domain, as in '(1{', 0' * (dim - 1)})'"
                f", and has {len(trees)}"
            )
        programs = [_postfix(name, tree, tuple("xyz"[:dim])) for tree in trees]
        self.text = "".join(given.split())
        self._function = lambda x: [_evaluated(program, x) for program in programs]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        m, n = points.shape
        with np.errstate(all="ignore"):
            rows = self._function(np.vstack([points.T, np.zeros((3 - n, m))]))
        try:
            values = np.stack([np.broadcast_to(row, m) for row in rows], axis=1)
        except (TypeError, ValueError):
            values = np.zeros(0)
        if values.shape != (m, n) or values.dtype.kind not in "biuf":
            raise InputError(f"{self.name} must map (3, m) coordinates to ({n}, m) real values")
        return values.astype(float)


def _parsed(name: str, text: str) -> ast.expr:
    try:
        with warnings.catch_warnings(action="ignore"):
            # Python's own ^ binds more weakly than +, and its # would hide the rest.
            source = " ".join(text.split()).replace("^", "**").replace("#", "?")
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError) as error:
        reason = f"{error.args[0]}; write arithmetic such as 4*y*(1 - y^2)"
    except (RecursionError, MemoryError):
        reason = "it is nested too deeply"
    raise InputError(f"{name} cannot be read from {text[:200]!r}: {reason}")


def _postfix(name: str, tree: ast.expr, variables: tuple[str, ...]) -> list[Step]:
    """The steps of a stack machine, found without recursion, since long sums are deep trees."""
    steps: list[Step] = []
    pending = [tree]
    while pending:
        match node := pending.pop():
            case ast.Constant(value) if type(value) in (int, float):
                steps.append(float(str(value)) if value.real < 1e308 else np.inf)  # type: ignore
            case ast.Name(word) if word in (*variables, "pi"):
                steps.append(np.pi if word == "pi" else word)
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                steps.append(_OPERATORS[type(operator)])
                pending += [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                steps.append(_OPERATORS[type(sign)])  # type: ignore[index]
                pending.append(operand)
            case ast.Call(ast.Name(word), arguments, []) if word in _FUNCTIONS:
                if len(arguments) != (count := _FUNCTIONS[word].nin):
                    raise InputError(f"in {name}, {word} takes {count} argument{'s' * (count - 1)}")
                steps.append(_FUNCTIONS[word])
                pending += arguments
            case _:
                culprit = node.func if isinstance(node, ast.Call) else node
                what = repr(culprit.id) if isinstance(culprit, ast.Name) else "more than arithmetic"
                raise InputError(
                    f"{name} cannot use {what}: a formula has numbers, {', '.join(variables)}, pi, "
                    f"+ - * / ^ and calls of {', '.join(_FUNCTIONS)}"
                )
    return steps[::-1]


def _evaluated(program: list[Step], coordinates: np.ndarray) -> Any:
    stack: list[Any] = []
    for step in program:
        if isinstance(step, np.ufunc):
            stack[-step.nin :] = [step(*stack[-step.nin :])]
        else:
            stack.append(coordinates["xyz".index(step)] if isinstance(step, str) else step)
    return stack[0]
