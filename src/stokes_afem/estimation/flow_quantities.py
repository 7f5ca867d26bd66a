"""What is reported of a steady flow, with its errors."""

from typing import Any

import numpy as np

from stokes_afem.discretisation.boundary_integrals import KINDS, BoundaryIntegrals
from stokes_afem.discretisation.drives import Drives
from stokes_afem.discretisation.hybridisation import States, per_component
from stokes_afem.estimation.dual_weighted import Enrichment, Sensitivity
from stokes_afem.parallel import total
from stokes_afem.solvers.navier_stokes.newton import rounding_speed

_ROUNDING = 2e-12
"""Rounding may leave this part of what a quantity would be if nothing in it cancelled."""
_NEGLIGIBLE = 1e-4
"""Below this part of that, a quantity counts as zero: a file's own asymmetry can leave as much."""
_AT_ONCE = 10
"""So many adjoints share each reading of the factors."""
_SLACK = 10
"""Beside a pressure or a force, the kinetic energy is only a safeguard, with this much slack."""
_ENERGY = len(KINDS)
"""The last quantity is the kinetic energy, so that even a flow with no named part is resolved."""


class FlowQuantities:
    """Arrays are normalised, and ordered as in `BoundaryIntegrals`. All methods are collective."""

    def __init__(self, enrichment: Enrichment, drives: Drives, tol: float) -> None:
        self._enrichment, self._drives = enrichment, drives
        lower, higher, tags = enrichment.lower, enrichment.higher, list(drives.named.values())
        values, mesh = [], lower.stokes.mesh
        for equations, flow in ((lower, enrichment.lower_flow), (higher, enrichment.flow)):
            integrals = BoundaryIntegrals(equations, tags, tol)
            energy = equations.inner(flow.velocity, flow.velocity).item() / 2
            values.append(np.append(integrals.values(flow), energy))
        self._values = values[enrichment.reports_higher]
        self._speed = np.sqrt(2 * energy / mesh.volume)
        self._kinds = np.append(integrals.kinds, _ENERGY)
        self._is_infinite = np.append(integrals.is_infinite, False)

        # A few at a time, since each step of a solve copies them.
        adjoints = []
        for first in range(0, len(integrals.kinds), _AT_ONCE):
            batch = np.s_[:, :, first : first + _AT_ONCE]
            weights, tests = integrals.weights[batch], integrals.tests[batch]
            derivatives = higher.zeros(tests.shape[2])._replace(trace=weights)
            adjoints.append(enrichment.adjoints(derivatives, tests))
        momentum = per_component(higher.masses, flow.velocity)
        adjoints.append(enrichment.adjoints(higher.zeros()._replace(velocity=momentum)))
        parts = np.hstack([enrichment.weighted(some) for some in adjoints])
        self._errors, self._cells = enrichment.errors(values[1] - values[0], parts)

        bodies = [name in drives.bodies for name in drives.named]
        is_body = np.append(np.repeat(bodies, 3 * mesh.dim - 1), True)
        self._steers = ~self._is_infinite & ((self._kinds < KINDS.index("force")) | (is_body > 0))
        # A fluid at rest has no speed of its own to measure errors by, so its pressure gives one.
        noise = rounding_speed(higher, flow)
        speed = self._speed if self._speed > noise else noise / _ROUNDING
        magnitudes = np.append(integrals.magnitudes(flow, speed), mesh.volume * speed**2 / 2)
        shares = _ROUNDING + np.isin(self._kinds, (0, _ENERGY)) * noise / (speed or 1)
        self._rounding, self._scales = shares * magnitudes, np.maximum(magnitudes, 1e-100)
        for kind in np.unique(self._kinds[self._steers]):
            chosen = self._steers & (self._kinds == kind)
            size, whole = np.abs(self._values[chosen]).max(), self._scales[chosen].max()
            # A kind that cannot be told from zero, as by symmetry, has no relative error.
            is_zero = size <= max(2 * self._errors[chosen].max(), _NEGLIGIBLE * whole)
            self._scales[chosen] = whole if is_zero else size
        if (self._steers & (self._kinds > 0))[:-1].any():
            self._scales[-1] *= _SLACK

        weights = (self._steers / self._scales)[:, None]
        adjoint = States.joined(adjoints).combined(weights) if energy else flow
        fields = higher.fields(flow), higher.fields(adjoint)
        self._sensitivity = Sensitivity.of(lower.stokes, *fields)

    def steering(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, Sensitivity]:
        """The relative errors that must meet the tolerance, as `estimate_of` takes them."""
        steers, scales = self._steers, self._scales[self._steers]
        errors, rounding = self._errors[steers] / scales, self._rounding[steers] / scales
        return errors, rounding, self._cells[:, steers], self._sensitivity

    def figures(self) -> dict[str, Any]:
        """The level's entries in the user's units."""
        equations = self._enrichment.lower
        stokes, speed = equations.stokes, equations.speed_unit
        n, length = stokes.mesh.dim, stokes.mesh.box.unit
        powers = np.array([(1, n - 1), (2, 0), (2, n - 1), (2, n), (2, n)])[self._kinds].T
        units = speed ** powers[0] * length ** powers[1]
        walls = total(equations.comm, self._sensitivity.walls.sum()) * self._scales
        values, errors = self._values * units, (self._errors + self._rounding + walls) * units

        def entries(numbers: np.ndarray, first: int) -> dict[str, Any]:
            own = first + np.arange(3 * n - 1)
            groups = {name: own[self._kinds[own] == kind] for kind, name in enumerate(KINDS)}
            return {
                name: None if self._is_infinite[group[0]] else numbers[group].squeeze().tolist()
                for name, group in groups.items()
            }

        boundaries = {}
        for index, name in enumerate(self._drives.named):
            found = entries(values, index * (3 * n - 1))
            infinite = [kind for kind in KINDS if found[kind] is None]
            boundaries[name] = found | {
                "errors": entries(errors, index * (3 * n - 1)),
                "infinite": infinite,
            }
        scales = self._drives.reynolds_scales(stokes, float(self._speed * speed))
        return {
            "viscosity": stokes.viscosity,
            "reynolds_number": scales[0] * scales[1] / stokes.viscosity,
            "reynolds_speed": scales[0],
            "reynolds_length": scales[1],
            "kinetic_energy": float(values[-1]),
            "kinetic_energy_error": float(errors[-1]),
            "boundaries": boundaries,
        }
