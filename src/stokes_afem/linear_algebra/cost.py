"""The cost model: the time and the memory that a level will take, before it is built.

Each rate is a round figure for one core of the machine in docs/performance.md, and
`benchmarks/cost_model.py` compares the predictions with measured times. Predictions are only
compared with each other and with fixed budgets, never with a clock. So a run makes the same choices
on any machine and any number of ranks.
"""

import math
import weakref
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from stokes_afem.discretisation.scheme import Scheme
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.mesh.dissection import Fill, dissection_fill
from stokes_afem.mesh.mesh import Mesh

# Seconds for each unit of work.
_OVERHEAD = 0.02
"""Python's own work takes this long, whatever the size."""
_PER_CELL = 1e-6
"""Geometry and numbering take this for each cell, whatever the degree."""
_PER_CELL_ENTRY = 4e-8
"""Static condensation takes this for each entry of a cell's scalar mass matrix."""
_CUBIC_FIELDS = 150
"""From this size of that matrix on, its flops take the time, and not its entries."""
_CURVED_FACTOR = 4
"""A curved cell takes this many times as long, since it is integrated by quadrature."""
_PER_MATRIX_ENTRY = 1.5e-8
"""Forming, assembling and ordering take this for each entry of the cells' condensed matrices."""
_PER_FLOP, _PER_BLOCKED_FLOP = 1e-10, 7e-11
"""MUMPS takes these for each flop in small fronts, and in large ones, where BLAS is faster."""
_PER_FACTOR_ENTRY = 1e-8
"""Writing the factors takes this for each entry."""
_SOLVE_PER_FACTOR_ENTRY = 2e-9
"""A triangular solve reads the factors twice, at the speed of memory."""
_SOLVE_PER_FACET = 3e-7
"""It also pays for each small front, of which there is about one for each facet."""
_PER_LOAD_ENTRY = 4e-8
"""The cells' products and the orthogonalisation take this for each coefficient of û and u."""
_ESTIMATE_PER_STRESS = 1e-7
"""Estimating a mode's error takes this for each coefficient of σ."""


class _Counts(NamedTuple):
    """How often an eigensolver takes each kind of step. The first four are the direct route's."""

    factorisations: float
    solves: float
    solves_per_mode: float
    products_per_mode: float
    iterations_per_mode: float


_WARM, _COLD = _Counts(1.2, 4, 0.8, 4, 80), _Counts(2.3, 12, 2.4, 12, 160)
"""These are typical counts for a few modes, with the last level's to start from and without."""

# The iterative route.
_SET_UP_PER_CELL, _SET_UP_PER_ENTRY = 6e-6, 2e-8
"""Building the preconditioner takes these for each cell, and each entry of its scalar Laplacian."""
_STEP_PER_CELL, _STEP_PER_ENTRY = 5e-7, 8e-9
"""A step of GMRES takes these."""
_ITERATIONS_PER_FLOW = 30
"""A steady flow is one linear solve, so it takes fewer steps than a mode."""
_LOWEST_DEGREE_ITERATIONS = 30
"""At degree 0 a level gains so little on the last that a mode starts this few steps away."""
_CLUSTER, _CLUSTER_FACTOR = 3, 2
"""Only a cluster keeps so many guard vectors, and its small gaps take this many times the steps."""

_LU_FACTOR = 1.4
"""An unsymmetric matrix takes this many times as long to factorise as a symmetric one."""
_FLOW_SET_UP, _FLOW_CELLS = 4, 2
"""A flow's cells take so many times their static condensation: once, and for each LU."""

_WORTH_OF_PROOF = 1.4
"""Only the direct route proves that no eigenvalue is skipped, so it may be that much slower."""

# The fill of the factors.
_PLANES_FRONT = 10
"""Up to this mean front, in facets, MUMPS fills in as much as the dissection by planes."""
_PLANES_EXCESS = Fill(0.2, 0.45)
"""In larger fronts, planes cut more jaggedly than MUMPS does, by these powers of the front."""
_LARGEST_EXCESS_FRONT = 100
"""That excess stops growing at this front, so that a huge level is never predicted too cheap."""
_BULKY_FRONT = 25
"""From this mean front on, nested dissection fills less than minimum fill."""
_PLANAR_FILL = Fill(1.4, 4.0)
"""In 2D, nested dissection of F facets gives these times F log₂ F entries and F^1.5 flops."""
_FILL_GROWTH = Fill(1.25, 1.7)
"""Fill grows by these powers of the cells. Local refinement fills in less than uniform does."""

# Memory, in numbers of 8 bytes.
_WORKSPACE = 1.7
"""MUMPS's peak is this many times the size of its factors."""
_MESH_PER_CELL = 150
"""A mesh with its entities and geometry holds this much for each cell and dimension."""
_KRYLOV_VECTORS = 60
"""SLEPc's basis seldom has more velocities than this, since the spectrum is sliced."""
_MULTIGRID_PER_UNKNOWN, _GMRES_VECTORS = 40, 50
"""Multigrid's levels take the first, and GMRES seldom more than so many vectors for each load."""
_LU_PER_ENTRY, _LU_PER_CELL_ENTRY = 2.4, 1.75
"""LU holds these for each entry of a symmetric factor, and of the cells' matrices in u and û."""
_EQUATIONS_PER_CELL_BYTE = {2: 2.4, 3: 1.0}
"""A flow's equations at both degrees take so many times the memory of one LU's cell matrices."""
COMPLEX_COST = 4
"""In its real form, a complex matrix takes about this many times the memory and the time."""
MOST_LOADS = 4
"""So many loads share each reading of the cells' matrices. More gain little for their memory."""

_FILLS: weakref.WeakKeyDictionary[Mesh, Fill] = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Workload:
    """What a solve has to compute, as far as its cost depends on that."""

    solver: str
    """The user's choice of route, or "auto"."""
    modes: int = 0
    guards: int = 0
    """How many further modes are computed roughly."""
    flows: int = 0
    is_warm: bool = False
    """Whether it starts from a previous level."""
    is_dense: bool = False
    """Whether many eigenvalues lie close above the wanted ones."""
    factorisations: float = 0
    """For Navier–Stokes: the LU factorisations at the level's degree, and again at the next."""
    held_factors: float = 1
    """How many of those are held at once. Both count a complex one as `COMPLEX_COST`."""


@dataclass(frozen=True)
class Size:
    """A discretisation, as far as the cost of a solve depends on it."""

    scheme: Scheme
    cells: float
    facets: float
    curved_share: float
    fill: Fill

    @classmethod
    def of(cls, stokes: DiscreteStokes) -> Self:
        """Collective."""
        mesh, facets = stokes.mesh, stokes.mesh.facet_count
        if mesh.dim == 2:
            fill = Fill(*np.multiply(_PLANAR_FILL, (facets * math.log2(facets), facets**1.5)))
        else:
            if mesh not in _FILLS:
                _FILLS[mesh] = _fill_in_3d(mesh)
            fill = _FILLS[mesh]
        count, curved = mesh.cell_count, mesh.comm.allreduce(len(mesh.curved_cells))
        return cls(stokes.scheme, count, facets, curved / count, fill)

    def grown(self, cells: float, degree: int) -> Self:
        """The size after refining to that many cells, at that degree."""
        ratio = cells / self.cells
        return replace(
            self,
            scheme=replace(self.scheme, degree=degree),
            cells=cells,
            facets=ratio * self.facets,
            fill=Fill(*np.multiply(self.fill, ratio ** np.array(_FILL_GROWTH))),
        )

    @property
    def is_bulky(self) -> bool:
        """Whether the domain is thick enough for nested dissection to be the better ordering."""
        return self.scheme.dim == 3 and bool(self.fill.flops > _BULKY_FRONT * self.fill.entries)

    @property
    def unknowns(self) -> float:
        return self.facets * self.scheme.trace_size

    @property
    def factor_entries(self) -> float:
        return self.fill.entries * self.scheme.trace_size**2


def _fill_in_3d(mesh: Mesh) -> Fill:
    fill = dissection_fill(mesh)
    front = np.clip(fill.flops / fill.entries, _PLANES_FRONT, _LARGEST_EXCESS_FRONT)
    return Fill(*np.divide(fill, (front / _PLANES_FRONT) ** np.array(_PLANES_EXCESS)))


def seconds(size: Size, workload: Workload, route: str) -> float:
    """The time to solve by this route, and to estimate the errors."""
    if workload.factorisations:
        both = size, size.grown(size.cells, size.scheme.degree + 1)
        lu = sum(_LU_FACTOR * factor_seconds(each) for each in both)
        local = sum(map(elimination_seconds, both))
        return (
            _OVERHEAD + _FLOW_SET_UP * local + workload.factorisations * (_FLOW_CELLS * local + lu)
        )
    scheme, n, modes = size.scheme, size.scheme.dim, workload.modes + workload.guards
    traces = (n + 1) * scheme.trace_size
    estimating = _ESTIMATE_PER_STRESS * modes * scheme.stress_size * _curved_factor(size)
    common = _OVERHEAD + elimination_seconds(size) + size.cells * estimating
    if route == "iterative":
        iterations = modes * _iterations_per_mode(scheme, workload)
        iterations += workload.flows * _ITERATIONS_PER_FLOW
        entries = (traces / n) ** 2
        set_up = _SET_UP_PER_CELL + _SET_UP_PER_ENTRY * entries
        step = _STEP_PER_CELL + _STEP_PER_ENTRY * entries
        return common + size.cells * (set_up + step * iterations)
    counts = _WARM if workload.is_warm and not workload.is_dense else _COLD
    loads = modes + workload.flows
    solving = (counts.solves + counts.solves_per_mode * loads) * _solve_seconds(size)
    solving += counts.products_per_mode * loads * _load_seconds(size)
    factorisations = (counts.factorisations if modes else 0) + (1 if workload.flows else 0)
    return common + factorisations * factor_seconds(size) + solving


def _iterations_per_mode(scheme: Scheme, workload: Workload) -> float:
    if not workload.is_warm:
        return _COLD.iterations_per_mode
    if not scheme.degree and not workload.is_dense:
        return _LOWEST_DEGREE_ITERATIONS
    is_cluster = workload.is_dense or workload.guards >= _CLUSTER
    return _WARM.iterations_per_mode * (_CLUSTER_FACTOR if is_cluster else 1)


def elimination_seconds(size: Size) -> float:
    fields = size.scheme.stress_size / size.scheme.dim
    entries = fields**2 * max(fields / _CUBIC_FIELDS, 1)
    return size.cells * (_PER_CELL + _PER_CELL_ENTRY * entries * _curved_factor(size))


def _curved_factor(size: Size) -> float:
    return 1 + size.curved_share * (_CURVED_FACTOR - 1)


def factor_seconds(size: Size) -> float:
    block = size.scheme.trace_size
    return (
        _PER_MATRIX_ENTRY * size.cells * ((size.scheme.dim + 1) * block) ** 2
        + (_PER_BLOCKED_FLOP if size.is_bulky else _PER_FLOP) * size.fill.flops * block**3
        + _PER_FACTOR_ENTRY * size.factor_entries
    )


def _solve_seconds(size: Size) -> float:
    return _SOLVE_PER_FACTOR_ENTRY * size.factor_entries + _SOLVE_PER_FACET * size.facets


def _load_seconds(size: Size) -> float:
    return _PER_LOAD_ENTRY * (size.unknowns + size.cells * size.scheme.velocity_size)


def ranked_routes(size: Size, workload: Workload) -> list[str]:
    """The routes that the user's choice allows, the fastest first."""
    if workload.solver != "auto":
        return [workload.solver]
    if size.scheme.dim == 2:  # The factors grow hardly faster than the mesh, and give a proof.
        return ["direct", "iterative"]
    handicaps = {"direct": 1, "iterative": _WORTH_OF_PROOF if workload.modes else 1}
    return sorted(handicaps, key=lambda route: handicaps[route] * seconds(size, workload, route))


def least_seconds(size: Size, workload: Workload) -> float:
    return seconds(size, workload, ranked_routes(size, workload)[0])


def lu_bytes(size: Size) -> float:
    """What one real factorisation of a flow's equations holds."""
    return _cell_bytes(size) + 8.0 * _LU_PER_ENTRY * size.factor_entries


def _cell_bytes(size: Size) -> float:
    unknowns = (size.scheme.dim + 1) * size.scheme.trace_size + size.scheme.velocity_size
    return 8.0 * _LU_PER_CELL_ENTRY * size.cells * unknowns**2


def bytes_needed(size: Size, workload: Workload, route: str) -> float:
    """The peak over all ranks. Its small factors count the arrays of each size that are held."""
    if workload.factorisations:
        higher = size.grown(size.cells, size.scheme.degree + 1)
        equations = _EQUATIONS_PER_CELL_BYTE[size.scheme.dim] * _cell_bytes(higher)
        return equations + workload.held_factors * lu_bytes(higher)
    scheme, n = size.scheme, size.scheme.dim
    # With no start, the iterative route takes three guard vectors of its own.
    modes = workload.modes + workload.guards + workload.flows + (0 if workload.is_warm else 3)
    traces, pressures = (n + 1) * scheme.trace_size, scheme.pressure_size
    velocities, stresses = scheme.velocity_size, scheme.stress_size
    state = traces + pressures + 2 * velocities
    scalars = (traces + velocities) / n
    matrices = scalars**2 + pressures * (state + stresses) + scalars * stresses / n
    per_cell = _MESH_PER_CELL * n + matrices + modes * (state + 4 * n * stresses)
    if route == "iterative":
        loads = min(modes, MOST_LOADS) if scheme.trace_degree else 1
        per_cell += 3 * (traces / n) ** 2 + (12 * modes + 4 * loads) * state
        solving = (_MULTIGRID_PER_UNKNOWN + _GMRES_VECTORS * loads) * size.unknowns
    else:
        per_cell += matrices + 1.5 * traces**2 + _KRYLOV_VECTORS * velocities
        per_cell += 4 * (modes + 4) * state
        solving = _WORKSPACE * size.factor_entries
        if route == "monolithic":
            solving = 4 * solving + 8 * size.cells * (stresses + velocities) ** 2
    return 8.0 * (size.cells * per_cell + solving)
