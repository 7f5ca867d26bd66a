"""What `flow` and `stability` return."""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from stokes_afem.adaptivity.history import Run
from stokes_afem.api.fields import FlowField, PointValues
from stokes_afem.api.meshes import Domain
from stokes_afem.api.results import Outcome, last_domain
from stokes_afem.output.reports import flow_report
from stokes_afem.output.reports.report import figures_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _figure(name: str, doc: str, convert: Callable[[Any], Any] = copy.deepcopy) -> Any:
    """A property for one of the last level's figures."""
    return property(lambda result: convert(figures_of(result.inner).get(name)), doc=doc)


@dataclass(frozen=True, eq=False, repr=False)
class Flow(FlowField, Outcome):
    """A steady flow. Its pressures and forces are for a density of 1.

    Attributes:
        domain: The region, with the last level's mesh.
        inner: The library's own data, which is no part of the interface.
    """

    inner: Run

    @classmethod
    def of(cls, run: Run, given: Domain | None = None) -> Self:
        """Wrap the library's own run, as `Result.of` does. This is no part of the interface."""
        solution, title = run.solution, flow_report.flow_title(run)
        return cls(last_domain(run, given), solution.stokes, solution.fields[0], title, "flow", run)

    boundaries = _figure("boundaries", "Each named part's quantities and errors, as in the JSON.")
    reynolds_number = _figure("reynolds_number", "The speed times the length, over the viscosity.")
    reynolds_speed = _figure("reynolds_speed", "The speed in the Reynolds number.")
    reynolds_length = _figure("reynolds_length", "The length in the Reynolds number.")

    def __repr__(self) -> str:
        return flow_report.flow_text(self.inner)


@dataclass(frozen=True, eq=False)
class ComplexMode:
    """A mode of a flow, or its adjoint. Its velocity has the L² norm 1, and any phase.

    Attributes:
        eigenvalue: The s of the mode u exp(st), in 1/time.
        real: The real part, with the DOLFINx functions and the methods of a `Mode`.
        imag: The imaginary part, likewise.
    """

    eigenvalue: complex
    real: FlowField
    imag: FlowField

    def evaluate(self, points: ArrayLike) -> PointValues:
        """Evaluate the complex fields at `points`, as `Mode.evaluate` does. Collective."""
        real, imag = self.real.evaluate(points), self.imag.evaluate(points)
        velocity, pressure = real.velocity + 1j * imag.velocity, real.pressure + 1j * imag.pressure
        return PointValues(velocity, pressure, real.inside)

    def plot(self, ax: "Axes | None" = None) -> "Axes | None":
        """Draw the real part on `ax`, as `Mode.plot` does. Collective."""
        return self.real.plot(ax)

    def __repr__(self) -> str:
        return f"ComplexMode(eigenvalue={self.eigenvalue})"


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Outcome):
    """The least stable modes of a steady flow, the least stable first.

    A conjugate pair counts once. With `critical`, the flow and the modes are those next to the
    critical viscosity.

    Attributes:
        flow: The steady flow.
        inner: The library's own data, which is no part of the interface.
    """

    flow: Flow
    inner: Run

    @classmethod
    def of(cls, run: Run, given: Domain | None = None) -> Self:
        """Wrap the library's own run, as `Result.of` does. This is no part of the interface."""
        return cls(Flow.of(run, given), run)

    @property
    def eigenvalues(self) -> np.ndarray:
        """The (modes,) complex s of the disturbances u exp(st), in 1/time."""
        return self.growth_rates + 1j * self.frequencies

    growth_rates = _figure("growth_rates", "Their real parts.", np.array)
    frequencies = _figure("frequencies", "Their imaginary parts, in radians/time.", np.array)
    error_estimates = _figure("error_estimates", "Estimates of their absolute errors.", np.array)
    ill_conditioned = _figure("ill_conditioned", "Flags for those that cannot converge.", np.array)
    verdict = _figure("verdict", "Stable, unstable or too close to tell, at the given viscosity.")
    band = _figure("band", "The highest frequency that was searched, from 0. None with `near`.")
    critical_viscosity = _figure("critical_viscosity", "With `critical`, that of zero growth.")
    critical_viscosity_error = _figure("critical_viscosity_error", "Its absolute error's estimate.")
    critical_reynolds_number = _figure("critical_reynolds_number", "The Reynolds number there.")

    @functools.cached_property
    def modes(self) -> tuple[ComplexMode, ...]:
        """The mode of each eigenvalue."""
        return self._modes("mode", 1)

    @functools.cached_property
    def adjoint_modes(self) -> tuple[ComplexMode, ...]:
        """The adjoint of each mode, which shows where a force excites it most."""
        return self._modes("adjoint mode", 3)

    def _modes(self, name: str, first: int) -> tuple[ComplexMode, ...]:
        """Each mode has four fields, of which two are its adjoint's."""
        solution = self.inner.solution

        def part(j: int, offset: int, which: str) -> FlowField:
            title = f"{flow_report.mode_title(self.inner, name, j)}, {which} part"
            fields = solution.fields[first + 4 * j + offset]
            return FlowField(self.flow.domain, solution.stokes, fields, title, "mode")

        return tuple(
            ComplexMode(complex(value), part(j, 0, "real"), part(j, 1, "imaginary"))
            for j, value in enumerate(self.eigenvalues)
        )

    def __repr__(self) -> str:
        return flow_report.stability_text(self.inner)
