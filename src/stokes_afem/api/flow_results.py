"""What `flow` and `stability` return."""

import copy
import functools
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

    @property
    def boundaries(self) -> dict[str, dict[str, Any]]:
        """The quantities on each part that was named in a drive, in `open` or in `body`.

        Each has the outward "flow_rate", the "mean_pressure", the fluid's "force" and "torque" on
        it, and their absolute "errors". Those that are listed as "infinite" are None.
        """
        return copy.deepcopy(figures_of(self.inner)["boundaries"])

    @property
    def reynolds_number(self) -> float:
        """`reynolds_speed` times `reynolds_length`, over the viscosity."""
        return figures_of(self.inner)["reynolds_number"]

    @property
    def reynolds_speed(self) -> float:
        """The speed in the Reynolds number."""
        return figures_of(self.inner)["reynolds_speed"]

    @property
    def reynolds_length(self) -> float:
        """The length in the Reynolds number."""
        return figures_of(self.inner)["reynolds_length"]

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
        """Evaluate the complex velocity and pressure. Collective.

        Args:
            points: An (m, dim) array. Each rank may ask for points of its own.
        """
        real, imag = self.real.evaluate(points), self.imag.evaluate(points)
        velocity, pressure = real.velocity + 1j * imag.velocity, real.pressure + 1j * imag.pressure
        return PointValues(velocity, pressure, real.inside)

    def plot(self, ax: "Axes | None" = None) -> "Axes | None":
        """Draw the real part, as `Mode.plot` does. Collective.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure is made.
        """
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

    @property
    def growth_rates(self) -> np.ndarray:
        """Their real parts."""
        return np.array(self._figure("growth_rates"))

    @property
    def frequencies(self) -> np.ndarray:
        """Their imaginary parts, in radians/time. None is negative."""
        return np.array(self._figure("frequencies"))

    @property
    def error_estimates(self) -> np.ndarray:
        """The (modes,) estimates of their absolute errors, in 1/time."""
        return np.array(self._figure("error_estimates"))

    @property
    def ill_conditioned(self) -> np.ndarray:
        """The (modes,) flags for those that are too ill-conditioned to converge."""
        return np.array(self._figure("ill_conditioned"))

    @functools.cached_property
    def modes(self) -> tuple[ComplexMode, ...]:
        """The mode of each eigenvalue."""
        return self._modes("mode", 1)

    @functools.cached_property
    def adjoint_modes(self) -> tuple[ComplexMode, ...]:
        """The adjoint of each mode, which shows where a force excites it most."""
        return self._modes("adjoint mode", 3)

    @property
    def verdict(self) -> str:
        """For the given viscosity: "stable", "unstable" or "too close to tell"."""
        return self._figure("verdict")

    @property
    def band(self) -> float | None:
        """Frequencies from 0 to this one were searched. It is None with `near`."""
        return self._figure("band")

    @property
    def critical_viscosity(self) -> float | None:
        """With `critical`, the viscosity at which the leading growth rate is zero."""
        return self._figure("critical_viscosity")

    @property
    def critical_viscosity_error(self) -> float | None:
        """The estimate of its absolute error."""
        return self._figure("critical_viscosity_error")

    @property
    def critical_reynolds_number(self) -> float | None:
        """The Reynolds number at that viscosity."""
        return self._figure("critical_reynolds_number")

    def _figure(self, name: str) -> Any:
        return figures_of(self.inner).get(name)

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
