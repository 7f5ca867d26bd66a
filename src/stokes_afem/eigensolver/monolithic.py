"""SLEPc's shift-invert on the whole pencil: the slow, plain route that checks the others."""

from dataclasses import replace

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc
from slepc4py import SLEPc

from stokes_afem.discretisation.compiler import compiled
from stokes_afem.discretisation.fields import Fields
from stokes_afem.discretisation.pencil import Pencil, assemble_pencil, tensor
from stokes_afem.discretisation.problem import Problem
from stokes_afem.eigensolver.direct import factorise
from stokes_afem.eigensolver.petsc import PREFIX, Owner
from stokes_afem.eigensolver.solution import CLUSTER_WIDTH
from stokes_afem.errors import SolverError
from stokes_afem.mesh import simplex
from stokes_afem.mesh.box import BoundingBox
from stokes_afem.mesh.dolfinx_view import dolfinx_mesh
from stokes_afem.parallel import total


def monolithic_modes(problem: Problem, count: int) -> tuple[np.ndarray, list[Fields]]:
    """The lowest `count` pairs and the rest of the last one's cluster, in normalised units."""
    n = problem.mesh.dim
    normalised = replace(problem.mesh, box=BoundingBox((-1.0,) * n, (1.0,) * n))
    problem = replace(problem, mesh=normalised, viscosity=1.0)
    pencil = assemble_pencil(problem, dolfinx_mesh(normalised))
    with Owner() as owner:
        owner.own(pencil.A), owner.own(pencil.B)
        factor = owner.own(factorise(pencil.A, n, "lu", {"mat_mumps_icntl_14": 200}))
        pairs = _pairs(owner, pencil, factor, count, [])
        # A Krylov space can miss a copy, so search the complement until it has nothing lower.
        while True:
            pairs.sort(key=lambda pair: pair[0])
            limit = pairs[count - 1][0] * (1 + CLUSTER_WIDTH)
            more = _pairs(owner, pencil, factor, 1, [vector for _, vector in pairs])
            if more[0][0] > limit:
                break
            pairs += more
        pairs = [pair for pair in pairs if pair[0] <= limit]
        fields = _fields(problem, pencil, [vector for _, vector in pairs])
    return np.array([value for value, _ in pairs]), fields


def _pairs(
    owner: Owner, pencil: Pencil, factor: PETSc.PC, count: int, known: list[PETSc.Vec]
) -> list[tuple[float, PETSc.Vec]]:
    with Owner() as scratch:
        eps = scratch.own(SLEPc.EPS().create(pencil.A.comm))
        eps.setOptionsPrefix(PREFIX)
        eps.setOperators(pencil.A, pencil.B)
        eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        eps.setDimensions(count)
        eps.setTarget(0.0)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        eps.setTolerances(1e-11)
        eps.getST().setType("sinvert")
        eps.getST().getKSP().setType("preonly")
        eps.getST().getKSP().setPC(factor)
        factor.setReusePreconditioner(True)
        if known:
            eps.setDeflationSpace(known)
        eps.setFromOptions()
        eps.solve()
        if eps.getConverged() < count:
            raise SolverError(f"only {eps.getConverged()} of {count} eigenvalues converged")
        pairs = []
        load, image = (scratch.own(vector) for vector in pencil.A.createVecs())
        for i in range(count):
            vector = owner.own(pencil.A.createVecRight())
            value = eps.getEigenpair(i, vector).real
            pencil.B.mult(vector, load)
            factor.apply(load, image)
            image.aypx(-value, vector)
            pencil.B.mult(image, load)
            if not (residual := np.sqrt(abs(load.dot(image)))) < 1e-7:
                raise SolverError(f"an eigenvalue has the relative residual {residual:.1e}")
            pairs.append((value, vector))
    return pairs


def _fields(problem: Problem, pencil: Pencil, vectors: list[PETSc.Vec]) -> list[Fields]:
    mesh, n, k = problem.mesh, problem.mesh.dim, problem.scheme.degree
    points, weights = simplex.quadrature(n, 2 * k + 2 + (6 if mesh.curvature else 0))
    projection = simplex.polynomials(k + 1, points) * weights
    function = dolfinx.fem.Function(pencil.space)
    parts = ufl.split(function)
    determinant = abs(ufl.JacobianDeterminant(pencil.space.mesh))
    columns = [parts[n][i] for i in range(n)] + [determinant]
    columns += [tensor(parts[:n])[i, j] for i in range(n) for j in range(n)]
    expression = compiled(mesh.comm, dolfinx.fem.Expression, ufl.as_vector(columns), points)

    def per_piece(integrals: np.ndarray) -> np.ndarray:
        return total(
            mesh.comm, np.bincount(mesh.pieces, integrals, len(problem.boundary.closed_pieces))
        )

    fields = []
    for vector in vectors:
        function.x.array[: vector.local_size] = vector.array_r
        function.x.scatter_forward()
        values = expression.eval(pencil.space.mesh, np.arange(len(mesh), dtype=np.int32))
        values = values.reshape(len(mesh), len(points), len(columns)).T
        stress = values[n + 1 :].reshape(n, n, *values.shape[1:])
        means = per_piece(weights @ (np.trace(stress) * values[n])) / per_piece(weights @ values[n])
        stress = (
            stress
            - np.eye(n)[:, :, None, None]
            * (problem.boundary.closed_pieces * means / n)[mesh.pieces]
        )
        velocity = projection[: simplex.polynomial_count(n, k)] @ values[:n]
        fields.append(Fields(velocity, projection @ stress))
    return fields
