"""The discrete steady flow, written once in UFL. It shares no assembly with the library.

With the stress σ in broken RT or BDM rows, and û on the facets, for all τ, q, v and v̂:

    (σ + pI, τ + qI)/ν + (u, div τ) − <û, τn> = 0
    −(div σ, v) + <σn, v̂> − (u ⊗ w, ∇v) + <(û·n) û + max(û·n, 0) (u − û), v − v̂>
        + <(û·n) û + P n, v̂>_outlet = (f, v)

On walls, û is the projection of the given velocity. One rank, straight cells.
"""

import basix
import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from ufl import div, dot, grad, inner

WALLS, OUTLET, INTERIOR = range(3)
UNOPTIMISED = {"cffi_extra_compile_args": ["-O0"]}


def solve(mesh, degree, family, formulation, viscosity, velocity, pressure, force):
    """Return the functions u and p, and the outlet's flow rate.

    The side x = 1 is open at the `pressure`. `velocity` and `force` map x to polynomial vectors.
    """
    n, k, cell = mesh.topology.dim, degree, mesh.basix_cell()
    mesh.topology.create_connectivity(n - 1, n)
    count = mesh.topology.index_map(n - 1).size_local
    skeleton, to_mesh, *_ = dolfinx.mesh.create_submesh(
        mesh, n - 1, np.arange(count, dtype=np.int32)
    )

    def broken(name, degree, on=cell, **options):
        variant = basix.LagrangeVariant.legendre
        return basix.ufl.element(name, on, degree, variant, discontinuous=True, **options)

    parts = [broken(family, k + 1)] * n + [broken("DG", k, shape=(n,)), broken("RT", k + 1)]
    parts += [broken("DG", k - 1, shape=(n,)), broken("DG", k + (formulation == "reduced"))]
    trace_degree = k + (family == "BDM")
    spaces = (
        dolfinx.fem.functionspace(mesh, basix.ufl.mixed_element(parts)),
        dolfinx.fem.functionspace(
            skeleton, broken("DG", trace_degree, skeleton.basix_cell(), shape=(n,))
        ),
    )
    in_cells, u_hat = map(dolfinx.fem.Function, spaces)
    tests, v_hat = map(ufl.TestFunction, spaces)
    (*sigma, u, w, r, p), (*tau, v, z, s, q) = ufl.split(in_cells), ufl.split(tests)
    sigma, tau = (ufl.as_matrix([[row[j] for j in range(n)] for row in t]) for t in (sigma, tau))

    # The upwind term is no polynomial, so its rule is a part of the scheme.
    rule = basix.QuadratureType.xiao_gimbutas if n == 3 else basix.QuadratureType.gauss_jacobi
    points, weights = basix.make_quadrature(skeleton.basix_cell(), 3 * trace_degree + 1, rule)
    ds = ufl.Measure(
        "ds",
        mesh,
        subdomain_data=_facets_of_cells(mesh),
        metadata={
            "quadrature_rule": "custom",
            "quadrature_points": points,
            "quadrature_weights": weights,
        },
    )
    dx, everywhere = ufl.dx(mesh, degree=3 * k + 1), ds((WALLS, OUTLET, INTERIOR))
    x, normal, identity = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh), ufl.Identity(n)
    nu = dolfinx.fem.Constant(mesh, viscosity)

    outflow = dot(u_hat, normal)
    flux = outflow * u_hat + ufl.max_value(outflow, 0) * (u - u_hat)
    cells = (inner(sigma + p * identity, tau + q * identity) / nu + dot(u, div(tau))) * dx
    cells -= dot(u_hat, tau * normal) * everywhere
    cells -= (dot(div(sigma) + ufl.as_vector(force(x)), v) + inner(ufl.outer(u, w), grad(v))) * dx
    cells += dot(flux, v) * everywhere
    # w has û's normal moments and u's below degree k: these are that system's normal equations.
    cells += dot(w - u_hat, normal) * dot(z, normal) * everywhere
    cells += (dot(r, z) + dot(r - (w - u), s)) * dx

    facets = dot(sigma * normal - flux, v_hat) * ds((OUTLET, INTERIOR))
    facets += dot(outflow * u_hat + pressure * normal, v_hat) * ds(OUTLET)
    facets += dot(u_hat - ufl.as_vector(velocity(x)), v_hat) * ds(WALLS)

    options = {"snes_rtol": 1e-13, "snes_error_if_not_converged": True, "snes_stol": 1e-12}
    options |= {"snes_linesearch_type": "basic", "ksp_type": "preonly", "pc_type": "lu"}
    options |= {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 400}
    dolfinx.fem.petsc.NonlinearProblem(
        [cells, facets],
        [in_cells, u_hat],
        petsc_options_prefix="flow_in_ufl_",
        petsc_options=options,
        entity_maps=[to_mesh],
        jit_options=UNOPTIMISED,
    ).solve()
    rate = dolfinx.fem.form(outflow * ds(OUTLET), entity_maps=[to_mesh], jit_options=UNOPTIMISED)
    return in_cells.sub(n), in_cells.sub(n + 3), dolfinx.fem.assemble_scalar(rate)


def _facets_of_cells(mesh):
    """Each kind's pairs of a cell and its facet. An interior facet counts from both sides."""
    n = mesh.topology.dim
    mesh.topology.create_connectivity(n, n - 1)
    facets = mesh.topology.connectivity(n, n - 1).array.reshape(-1, n + 1)
    kinds = np.full(facets.max() + 1, INTERIOR)
    kinds[dolfinx.mesh.exterior_facet_indices(mesh.topology)] = WALLS
    kinds[dolfinx.mesh.locate_entities_boundary(mesh, n - 1, lambda x: x[0] > 1 - 1e-9)] = OUTLET
    return [
        (kind, np.argwhere(kinds[facets] == kind).astype(np.int32).ravel())
        for kind in (WALLS, OUTLET, INTERIOR)
    ]
