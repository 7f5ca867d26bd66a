"""The monolithic route: DOLFINx assembles the paper's pencil, and SLEPc's shift-invert solves it.

It shares no assembly with the hybridised routes, so it checks them.
"""

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc
from slepc4py import SLEPc

from stokes_afem.discretisation.compiler import compiled
from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.pencil import Pencil, assemble_pencil, quadrature_degree, tensor
from stokes_afem.discretisation.stokes import DiscreteStokes
from stokes_afem.errors import SolverError
from stokes_afem.interruption import checkpoint
from stokes_afem.linear_algebra.factors import Factors
from stokes_afem.linear_algebra.petsc import PREFIX, Owner
from stokes_afem.mesh import simplex
from stokes_afem.mesh.dolfinx_view import dolfinx_mesh
from stokes_afem.solvers.eigenpairs.solution import CLUSTER_WIDTH

_TOLERANCE = 1e-11
"""This route is the reference for the others, so SLEPc goes nearly to rounding."""
_LARGEST_RESIDUAL = 1e-7
"""A singular matrix can seem to converge. A true pair's residual is far below this."""
_RESTARTS = (8, 8, 16, 32, 1000)
"""SLEPc gets these restarts before each closer shift, and as many as it needs after the last."""
_ROUGH_TOLERANCE = 1e-2
"""Placing a closer shift needs only two digits."""
_APPROACH = 0.03
"""A closer shift keeps this part of the distance to the rough eigenvalue, which is too high."""
_CLOSEST = 1e-7
"""A shift relatively closer than this would drown the other modes in rounding."""
_LARGEST_CLUSTER = 20
"""A cluster is followed for so many further pairs. A duct's would go on for hundreds."""
_COUNTING: dict[str, object] = {"mat_mumps_icntl_13": 1, "mat_mumps_icntl_31": 1}
"""With these, MUMPS counts the root front's pivots too, and keeps no factors."""


def monolithic_modes(
    stokes: DiscreteStokes, count: int
) -> tuple[np.ndarray, list[Fields], np.ndarray]:
    """Find the lowest `count` pairs and the rest of the last one's cluster, in normalised units.

    Returns their relative errors too. Collective.
    """
    stokes = stokes.normalised()
    pencil = assemble_pencil(stokes, dolfinx_mesh(stokes.mesh))
    with Owner() as owner:
        owner.own(pencil.A), owner.own(pencil.B)
        search = owner.own(_Search(pencil, dissect=stokes.mesh.dim == 3))
        pairs = search.pairs(count, [])
        # A Krylov space can miss a copy, so search the complement until it has nothing lower.
        while True:
            pairs.sort(key=lambda pair: pair[0])
            limit = pairs[count - 1][0]
            if len(pairs) < count + _LARGEST_CLUSTER:
                limit *= 1 + CLUSTER_WIDTH
            more = search.pairs(1, [vector for _, vector in pairs])
            if more[0][0] >= limit * (1 - _TOLERANCE):
                break
            pairs += more
        pairs = [pair for pair in pairs if pair[0] <= limit]
        fields = _fields(stokes, pencil, [vector for _, vector in pairs])
    # Temple's bound: no other eigenvalue lies within the cluster's width.
    errors = np.full(len(pairs), search.largest_residual**2 / CLUSTER_WIDTH)
    return np.array([value for value, _ in pairs]), fields, errors


class _Search(Owner):
    """Finds the pairs next above a shift, which stays below the spectrum."""

    def __init__(self, pencil: Pencil, dissect: bool) -> None:
        super().__init__()
        self._pencil, self._dissect, self._shift = pencil, dissect, 0.0
        self._inverse, self.largest_residual = self.own(Owner()), 0.0
        self._factors = self._inverse.own(Factors(pencil.A, dissect, "lu", {}))
        self._factors.update()

    def pairs(self, count: int, known: list[PETSc.Vec]) -> list[tuple[float, PETSc.Vec]]:
        for restarts in _RESTARTS:
            checkpoint(self._pencil.A.comm.tompi4py())
            pairs = self._converged(count, known, _TOLERANCE, restarts)
            if len(pairs) == count:
                return [self._checked(*pair) for pair in pairs]
            if rough := self._converged(1, [], _ROUGH_TOLERANCE, _RESTARTS[-1]):
                self._approach(rough[0][0])
        raise SolverError(f"only {len(pairs)} of {count} eigenvalues converged")

    def _approach(self, lowest: float) -> None:
        """Move the shift closer, which spreads out a dense spectrum such as a long channel's."""
        shift, pencil = lowest - _APPROACH * (lowest - self._shift), self._pencil
        if lowest - shift < _CLOSEST * lowest:
            return
        with Owner() as scratch:
            shifted = self.own(pencil.A.copy())
            shifted.axpy(-shift, pencil.B)
            counts = []
            for matrix in (pencil.A, shifted):
                matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
                factors = scratch.own(Factors(matrix, self._dissect, "cholesky", _COUNTING))
                factors.update()
                counts.append(factors.negative_pivots)
        if counts[0] == counts[1]:
            self._inverse.destroy()
            self._factors = self._inverse.own(Factors(shifted, self._dissect, "lu", {}))
            self._factors.update()
            self._shift = shift

    def _converged(
        self, count: int, known: list[PETSc.Vec], tolerance: float, restarts: int
    ) -> list[tuple[float, PETSc.Vec]]:
        matrix, inverse = self._factors.pc.getOperators()[0], self._factors.pc
        with Owner() as scratch:
            eps = scratch.own(SLEPc.EPS().create(matrix.comm))
            eps.setOptionsPrefix(PREFIX)
            eps.setOperators(scratch.own(matrix), self._pencil.B)
            eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
            eps.setDimensions(count)
            eps.setTarget(0.0)
            eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
            eps.setTolerances(tolerance, restarts)
            eps.getST().setType("sinvert")
            eps.getST().getKSP().setType("preonly")
            eps.getST().getKSP().setPC(inverse)
            inverse.setReusePreconditioner(True)
            if known:
                eps.setDeflationSpace(known)
            eps.setFromOptions()
            try:
                eps.solve()
                found = range(min(eps.getConverged(), count))
                vectors = [self.own(self._pencil.B.createVecRight()) for _ in found]
                return [
                    (self._shift + eps.getEigenpair(i, x).real, x) for i, x in enumerate(vectors)
                ]
            finally:  # SLEPc would reset the factors along with itself
                eps.getST().getKSP().setPC(scratch.own(PETSc.PC().create(matrix.comm)))

    def _checked(self, value: float, vector: PETSc.Vec) -> tuple[float, PETSc.Vec]:
        with Owner() as scratch:
            load, image = (scratch.own(x) for x in self._pencil.B.createVecs())
            self._pencil.B.mult(vector, load)
            self._factors.pc.apply(load, image)
            image.aypx(self._shift - value, vector)
            self._pencil.B.mult(image, load)
            residual = np.sqrt(abs(load.dot(image))) * (1 - self._shift / value)
        if not residual < _LARGEST_RESIDUAL:
            raise SolverError(f"an eigenvalue has the relative residual {residual:.1e}")
        self.largest_residual = max(self.largest_residual, residual)
        return value, vector


def _fields(stokes: DiscreteStokes, pencil: Pencil, vectors: list[PETSc.Vec]) -> list[Fields]:
    mesh, n, k = stokes.mesh, stokes.mesh.dim, stokes.scheme.degree
    points, weights = simplex.quadrature(n, quadrature_degree(stokes))
    projection = simplex.polynomials(k + 1, points) * weights
    function = dolfinx.fem.Function(pencil.space)
    parts = ufl.split(function)
    determinant = abs(ufl.JacobianDeterminant(pencil.space.mesh))
    columns = [parts[n][i] for i in range(n)] + [determinant]
    columns += [tensor(parts[:n])[i, j] for i in range(n) for j in range(n)]
    expression = compiled(mesh.comm, dolfinx.fem.Expression, ufl.as_vector(columns), points)

    fields = []
    for vector in vectors:
        function.x.array[: vector.local_size] = vector.array_r
        function.x.scatter_forward()
        values = expression.eval(pencil.space.mesh, np.arange(len(mesh), dtype=np.int32))
        values = values.reshape(len(mesh), len(points), len(columns)).T
        stress = values[n + 1 :].reshape(n, n, *values.shape[1:])
        means = mesh.per_piece(weights @ (np.trace(stress) * values[n]))
        means /= mesh.per_piece(weights @ values[n])
        constants = (stokes.boundary.closed_pieces * means / n)[mesh.pieces]
        stress = stress - np.eye(n)[:, :, None, None] * constants
        velocity = projection[: simplex.polynomial_count(n, k)] @ values[:n]
        fields.append(Fields(velocity, projection @ stress))
    return fields
