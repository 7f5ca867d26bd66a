"""What drives a flow: inlets, given velocities, pressures and a force, in the user's units."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from stokes_afem.discretisation import reynolds
from stokes_afem.discretisation.conditions import Tags, tag_pairs
from stokes_afem.discretisation.inlets import unit_inflow
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import InputError
from stokes_afem.input.formulas import VectorField
from stokes_afem.mesh import simplex
from stokes_afem.mesh.mesh import Mesh
from stokes_afem.mesh.planes import with_plane_tags
from stokes_afem.parallel import agreed, largest, total
from stokes_afem.validation import as_list

_NUDGES = np.logspace(-15, -5, 6)
"""Rounding, or a curved wall's error, can put a point this far outside a formula's domain."""
_GRAZING = 0.3
"""A velocity with a smaller normal share runs along its wall, even if that is a 12-gon."""
_LEAKS = {"straight": 1e-6, "curved": 1e-3, "grazing": 0.1}
"""The net flow that a mesh's own errors explain: shares of ∫|u| on straight and curved cells, and
of ∫|u·n| where u grazes."""
_RULE_DEGREE = {2: 120, 3: 14}
"""High, since a coarse mesh may not resolve a formula."""


@dataclass(frozen=True, eq=False)
class Drives:
    """They hold on any mesh of the domain. All methods are collective.

    Boundary facets are in the order of `np.nonzero(mesh.facet_labels)`.
    """

    named: dict[str, int]
    """The number of each tag of a drive, an opening or a body, as it was typed."""
    description: dict[str, Any]
    """Tells these drives from others, in reports and stored runs."""
    _inlets: dict[int, float]
    _velocities: dict[int, VectorField]
    _pressures: dict[int, float]
    _force: VectorField | None
    _at_rest: bool

    @classmethod
    def checked(
        cls,
        mesh: Mesh,
        inlet: Any = None,
        velocity: Any = None,
        pressure: Any = None,
        force: Any = None,
        body: Tags | None = None,
        open: Tags | None = None,
    ) -> tuple[Mesh, Self]:
        """The mesh comes back with tags for the planes that were named."""
        n, bodies, outlets = mesh.dim, as_list(body), as_list(open)
        inlet = tag_pairs("inlet must map tags to speeds", inlet)
        velocity = tag_pairs("velocity must map tags to vectors", velocity)
        pressure = tag_pairs("pressure must map tags to numbers", pressure)
        inlets = [(tag, _number(f"the speed of the inlet {tag}", x)) for tag, x in inlet]
        fields = [(tag, VectorField(f"the velocity on {tag}", x, n)) for tag, x in velocity]
        loads = [(tag, _number(f"the pressure on {tag}", x)) for tag, x in pressure]
        force = None if force is None else VectorField("the force", force, n)
        driven = [tag for tag, _ in (*inlets, *fields, *loads)]
        mesh = with_plane_tags(mesh, [*driven, *outlets, *bodies])
        number = mesh.tags.number
        named = {str(tag): number(tag) for tag in (*driven, *outlets, *bodies)}
        for tags in mesh.tags.of_labels:
            opened = [tag for tag in outlets if number(tag) in tags][:1]
            if len(found := [tag for tag in driven if number(tag) in tags] + opened) > 1:
                names = " and ".join(dict.fromkeys(map(str, found)))
                raise InputError(f"the facets of {names} are given two different conditions")

        on_facets = simplex.quadrature(n - 1, 6)[0]
        samples = {f: _sampled(f, mesh, on_facets, mesh.tagged(number(t))) for t, f in fields}
        if force:
            samples[force] = _sampled(force, mesh, simplex.quadrature(n, 2)[0])
        texts = {field: field.text or _digest(mesh, values) for field, values in samples.items()}
        description = {
            "inlet": {str(tag): speed for tag, speed in inlets},
            "velocity": {str(tag): texts[field] for tag, field in fields},
            "pressure": {str(tag): value for tag, value in loads},
            "force": texts.get(force),
            "body": list(dict.fromkeys(map(str, bodies))),
        }
        speeds, velocities = {number(t): x for t, x in inlets}, {number(t): x for t, x in fields}
        pressures = {number(t): 0.0 for t in outlets} | {number(t): x for t, x in loads}
        sizes = [*speeds.values(), *(largest(mesh.comm, abs(x)) for x in samples.values())]
        at_rest = not any(sizes) and len(set(pressures.values())) < 2
        return mesh, cls(named, description, speeds, velocities, pressures, force, at_rest)

    @property
    def bodies(self) -> tuple[str, ...]:
        return tuple(self.description["body"])

    @property
    def moving(self) -> tuple[int, ...]:
        """The tags with an inlet or a given velocity."""
        return (*self._inlets, *self._velocities)

    @property
    def openings(self) -> tuple[int, ...]:
        """The tags that are open, at any pressure."""
        return tuple(self._pressures)

    def require_a_drive(self) -> None:
        if self._at_rest:
            raise InputError(
                "nothing drives a flow: give an inlet, a velocity or a force that is not zero, or "
                "two openings at different pressures"
            )

    def require_well_posed(self, stokes: DiscreteStokes) -> None:
        mesh, boundary = stokes.mesh, stokes.boundary
        walls = (boundary.holds_velocity | (boundary.friction > 0)) & ~mesh.tagged(*self._inlets)
        for name, tag in self.named.items():
            facets = mesh.tagged(tag)
            if tag in self.moving and largest(mesh.comm, facets & ~boundary.holds_velocity):
                raise InputError(f"the facets of {name} are given two different conditions")
            if name in self.bodies and largest(mesh.comm, facets & ~walls):
                raise InputError(
                    f"the body {name} must be a wall, not an inlet, an opening or a mirror plane"
                )
        if self.moving:
            self._require_a_way_out(mesh, self.velocities(stokes, 0))

    def _require_a_way_out(self, mesh: Mesh, velocities: Callable[..., np.ndarray]) -> None:
        closed = mesh.per_piece(mesh.tagged(*self.openings).sum(1)) == 0
        if not closed.any():
            return
        flags, degree = mesh.tagged(*self.moving), _RULE_DEGREE[mesh.dim]
        rough, (inflow, speed, _) = (
            _weighted(mesh, flags, velocities(rule[0])[flags[mesh.facet_labels > 0]], rule)
            for rule in (simplex.quadrature(mesh.dim - 1, d) for d in (degree // 2, degree))
        )
        cells = np.nonzero(flags)[0]
        share = np.where(mesh.patches[cells] < 0, _LEAKS["straight"], _LEAKS["curved"])
        doubt = share * speed.sum(1) + 2 * abs(inflow.sum(1) - rough[0].sum(1))
        doubt += _LEAKS["grazing"] * abs(inflow).sum(1, where=abs(inflow) < _GRAZING * speed)
        net = mesh.per_piece(inflow.sum(1), cells)
        for piece in np.flatnonzero(closed & (abs(net) > mesh.per_piece(doubt, cells))):
            way = "enters with no way out" if net[piece] > 0 else "leaves with no way in"
            raise InputError(
                f"a net flow of {abs(net[piece]) * mesh.box.unit ** (mesh.dim - 1):.4g} {way}: "
                "each piece of the domain needs an open part, or velocities that balance"
            )

    def velocities(self, stokes: DiscreteStokes, degree: int) -> Callable[[np.ndarray], np.ndarray]:
        """From reference facet points to (boundary facets, q, n) values, which are 0 if not given.

        The inlets' profiles have this degree, or the dimension if that is higher.
        """
        mesh, outer = stokes.mesh, stokes.mesh.facet_labels > 0
        inlets = {tag: name for name, tag in self.named.items() if tag in self._inlets}
        profiles = {t: unit_inflow(stokes, mesh.tagged(t), degree, x) for t, x in inlets.items()}

        def at(points: np.ndarray) -> np.ndarray:
            values = np.zeros((np.count_nonzero(outer), len(points), mesh.dim))
            for tag, profile in profiles.items():
                basis = simplex.polynomials(max(degree, mesh.dim), points)
                values[mesh.tagged(tag)[outer]] = self._inlets[tag] * basis.T @ profile
            for tag, field in self._velocities.items():
                flags = mesh.tagged(tag)
                values[flags[outer]] = _sampled(field, mesh, points, flags)
            return values

        return at

    def pressures(self, mesh: Mesh) -> np.ndarray:
        """(boundary facets,)"""
        of_labels = np.zeros(len(mesh.tags.of_labels))
        for tag, pressure in self._pressures.items():
            of_labels[mesh.tags.labels_with(tag)] = pressure
        return of_labels[mesh.facet_labels[mesh.facet_labels > 0]]

    def forces(self, mesh: Mesh, points: np.ndarray) -> np.ndarray | None:
        """(cells, q, n) at reference points, if there is a force."""
        return _sampled(self._force, mesh, points) if self._force else None

    def reynolds_scales(self, stokes: DiscreteStokes, mean_speed: float) -> tuple[float, float]:
        """The speed and the length of the Reynolds number.

        The speed is the largest mean one at which fluid enters, or else the fastest wall's, or else
        the given one. The length is the first body's width, or else that of the part that gave the
        speed, or else the domain's.
        """
        mesh, length = stokes.mesh, 0.0
        points, weights = simplex.quadrature(mesh.dim - 1, _RULE_DEGREE[mesh.dim])
        # A wall is often fastest at a vertex or a midpoint.
        nodes = simplex.lagrange(mesh.dim - 1, 2).points
        rule = np.vstack([points, nodes]), np.append(weights, np.zeros(len(nodes)))
        entering, sliding = {tag: abs(x) for tag, x in self._inlets.items() if x}, {}
        for tag, field in self._velocities.items():
            values = _sampled(field, mesh, rule[0], flags := mesh.tagged(tag))
            inflow, speeds, areas = _weighted(mesh, flags, values, rule)
            enters = (inflow > _GRAZING * speeds) & (speeds > 0)  # A tiny speed underflows.
            if area := mesh.comm.allreduce(areas[enters].sum()):
                entering[tag] = mesh.comm.allreduce(speeds[enters].sum()) / area
            elif fastest := largest(mesh.comm, np.linalg.norm(values, axis=2)):
                sliding[tag] = fastest
        speed = max((entering or sliding).values(), default=mean_speed)
        # Rounding must not choose among equal speeds.
        sources = [tag for tag, x in (entering or sliding).items() if math.isclose(x, speed)]
        for tag in [self.named[name] for name in self.bodies[:1]] + sources[:1]:
            measure = reynolds.hydraulic_diameter if tag in self._inlets else reynolds.width
            length = length or measure(mesh, mesh.tagged(tag))
        return float(speed), (length or reynolds.hydraulic_width(stokes)) * mesh.box.unit


def _number(name: str, given: Any) -> float:
    try:
        if not isinstance(given, bool) and math.isfinite(value := float(given)):
            return value
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be a finite number, not {given!r}")


def _weighted(
    mesh: Mesh, flags: np.ndarray, values: np.ndarray, rule: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """−u·n, |u| and 1 on the flagged facets, times the rule's weights there."""
    vectors = mesh.area_vectors(rule[0], flags) * rule[1][:, None]
    areas = np.linalg.norm(vectors, axis=2)
    return -(values * vectors).sum(2), np.linalg.norm(values, axis=2) * areas, areas


def _sampled(field: VectorField, mesh: Mesh, points: np.ndarray, flags: Any = None) -> np.ndarray:
    """On the flagged facets, or in all cells. Where it has no value, it is tried just inside."""
    cells = np.arange(len(mesh)) if flags is None else np.nonzero(flags)[0]
    points = mesh.map_points(points) if flags is None else mesh.map_facet_points(points, flags)
    inward = mesh.corners[cells].mean(1, keepdims=True) - points
    inward /= np.linalg.norm(inward, axis=2, keepdims=True) + _NUDGES[0]

    def inside(distance: float) -> np.ndarray:
        moved = mesh.box.in_user_units(points + distance * inward).reshape(-1, mesh.dim)
        return field(moved).reshape(points.shape) if len(moved) else points

    def values() -> np.ndarray:
        found = inside(0)
        for distance in _NUDGES:
            if (lost := np.isnan(found)).any():
                found[lost] = inside(distance)[lost]
        if len(bad := points[~np.isfinite(found).all(2)]):
            raise InputError(f"{field.name} is not finite at {mesh.box.place(bad[0])}")
        # What only rounding keeps from 0, like sin(pi), must not count as a leak or a jump.
        return np.where(abs(found) < abs(inside(_NUDGES[1]) - found), 0, found)

    return agreed(mesh.comm, values)


def _digest(mesh: Mesh, values: np.ndarray) -> str:
    """Stands for a callable. The sums have one sign, so that their digits hold on any ranks."""
    sums = total(mesh.comm, np.maximum([values, -values], 0).sum((1, 2)))
    return "a callable with sums " + " ".join(f"{x:.6g}" for x in sums.ravel())
