"""Progress on standard error: one line for each level, and signs of life in between.

It is a few lines of our own since rich would add a tenth to the time of a short run.
"""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from stokes_afem.adaptivity.history import Run
from stokes_afem.output.reports.digits import rounded
from stokes_afem.output.reports.status_line import StatusLine

_LONG_LEVEL = 500_000
"""A log gets its heartbeat at this N; a shorter run is spared the cost."""
_BAR = 16
"""The bar has this many characters, which leaves the status line within 80."""
_FURTHER_DIGITS = 2
"""Each level shows digits beyond its error, so that one can watch them settle."""


class Progress:
    """It does nothing unless it is `shown`."""

    def __init__(
        self, shown: bool, heading: str, value_of: Callable[[Run], tuple[float, float]]
    ) -> None:
        """`value_of` gives the value for the column with that `heading`, and its absolute error."""
        self._line, self._heading, self._value_of = StatusLine(shown), heading, value_of
        self._distance, self._levels = "", 0

    def running(self, levels: int = 0) -> contextlib.AbstractContextManager[None]:
        """Show a run that has finished so many levels already."""
        self._levels = levels
        return self._line.running()

    def stage(self, name: str, ndofs: int, level: int | None = None) -> None:
        """Show a stage of the given level, or else of the next one."""
        status = f"level {level or self._levels + 1}: {name}, N = {ndofs:,}{self._distance}"
        self._line.show(status, is_long=ndofs > _LONG_LEVEL)

    def meshing(self) -> None:
        self._line.show(f"level {self._levels + 1}: meshing again, with closer walls")

    def level(self, run: Run) -> None:
        level, (value, error), worst = run.history[-1], self._value_of(run), run.errors.max()
        kind = "rel. width" if run.settings.certify else "rel. error"
        header = f"level      cells            N  {self._heading:<20} estimator²  {kind}  seconds\n"
        shown = rounded(value, error / 10**_FURTHER_DIGITS)
        relative = "no bound" if level.no_bounds_reason else f"{worst:.1e}"
        self._line.write(
            f"{'' if self._distance else header}{len(run.history):5} {level.ncells:10,} "
            f"{level.ndofs:12,}  {shown:<20} {level.estimator_squared:10.3e} {relative:>11} "
            f"{level.seconds:8.2f}\n"
        )
        self._levels = len(run.history)
        self._distance = _distance(worst, relative, run.settings.tol)


def _distance(error: float, text: str, tol: float | None) -> str:
    """A bar for the digits gained, out of those that the tolerance asks for."""
    if not tol:
        return f", error {text}"
    filled = round(_BAR * np.clip(math.log(max(tol, error)) / math.log(tol), 0, 1))
    return f" [{'#' * filled:-<{_BAR}}] {text} -> {tol:.1e}"
