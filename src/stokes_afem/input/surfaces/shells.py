"""Closing a triangulated surface, and finding which of its shells lie in which."""

from dataclasses import dataclass

import numpy as np

from stokes_afem.errors import InputError
from stokes_afem.input.cells.topology import cell_facets, components, equal_pairs, number_rows
from stokes_afem.input.cells.unchecked import place

_MAX_RIM_THICKNESS = 0.15
"""An opening gets a cap if its rim's thickness is below this fraction of its width. That admits an
uneven cut through a vessel, but not a hole that goes round a corner."""
_MIN_OPENING_WIDTH = 0.01
"""An opening narrower than this fraction of its length is taken for a crack, not an outlet."""
_COPLANAR_TOLERANCE = 1e-3
"""Rims within this fraction of their width from one plane may bound one cap, as in an annular duct.
The value lies between a file's rounding and a deliberate step."""
_RAY = np.array([0.5698402910, 0.7548776662, 0.3247179572])
"""The direction for ray casting. It is generic, so it meets no edge of an axis-aligned model."""


@dataclass(frozen=True)
class Surface:
    """A closed surface. Where it touches itself along an edge, that edge counts several times."""

    points: np.ndarray
    triangles: np.ndarray
    caps: np.ndarray
    """(triangles,) the opening that each triangle closes, counted from 1, or else 0."""
    pairs: np.ndarray
    """(edges, 2): the two rows of `cell_facets` of each edge."""

    @property
    def neighbours(self) -> np.ndarray:
        return self.pairs // 3

    @property
    def cap_links(self) -> np.ndarray:
        """Pairs of triangles that tie each cap together."""
        firsts, capping = np.unique(self.caps, return_index=True)[1], np.flatnonzero(self.caps)
        return np.column_stack([capping, firsts[self.caps[capping]]])

    @property
    def edges(self) -> np.ndarray:
        return cell_facets(self.triangles)[self.pairs[:, 0]]

    @property
    def touches(self) -> np.ndarray:
        """Whether each edge has more than two triangles."""
        numbers = number_rows(self.edges)
        return np.bincount(numbers)[numbers] > 1

    @property
    def area_vectors(self) -> np.ndarray:
        """Each triangle's normal times its area. Its sign is arbitrary, as files vary in that."""
        a, b, c = self.points[self.triangles].swapaxes(0, 1)
        return np.cross(b - a, c - a) / 2

    def cone_volumes(self) -> np.ndarray:
        """Volumes of the cones from a point to the triangles, signed to sum to each shell's."""
        # To orient the surface, link each side of a triangle to the same side of its neighbours.
        flips = 1 - (self.pairs % 3).sum(axis=1) % 2
        links = 2 * self.neighbours + np.column_stack([0 * flips, flips])
        sides = components(2 * len(self.triangles), np.vstack([links, links ^ 1])).reshape(-1, 2)
        heights = self.points[self.triangles[:, 0]] - self.points[self.triangles[0, 0]]
        cones = np.sign(sides[:, 1] - sides[:, 0]) * (self.area_vectors * heights).sum(axis=1) / 3
        shells = sides.min(axis=1)
        return cones * np.sign(np.bincount(shells, cones))[shells]


def close_surface(points: np.ndarray, triangles: np.ndarray) -> Surface:
    """Cap each flat opening with a fan of triangles. Each row of `triangles` must ascend."""
    edges = cell_facets(triangles)
    numbers = number_rows(edges)
    owners = np.bincount(numbers)[numbers]
    for row in np.flatnonzero((owners > 2) & (owners % 2 == 1))[:1]:
        where = place(points[edges[row]].mean(axis=0))
        raise InputError(f"{owners[row]} triangles meet at the edge at {where}: remove one")
    caps = np.zeros(len(triangles), dtype=np.int64)
    rims = closed_paths(edges[owners == 1])
    for cap, rim in zip(_cap_numbers([points[rim] for rim in rims]), rims, strict=True):
        centre = points[rim].mean(axis=0)
        fan = np.column_stack([rim, np.roll(rim, 1), np.full(len(rim), len(points))])
        points = np.vstack([points, centre])
        triangles = np.vstack([triangles, np.sort(fan, axis=1)])
        caps = np.concatenate([caps, np.full(len(rim), cap)])
    return Surface(points, triangles, caps, _pairs(points, triangles))


def _pairs(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """The rows of `cell_facets` that follow each other round an edge, with fluid between them."""
    edges = cell_facets(triangles)
    numbers = number_rows(edges)
    if np.bincount(numbers).max() == 2:
        return equal_pairs(numbers)
    along, arms = (points[ends] - points[edges[:, 0]] for ends in (edges[:, 1], triangles.ravel()))
    across = np.cross(along, _RAY)
    angles = np.arctan2((arms * np.cross(along, across)).sum(axis=1), (arms * across).sum(axis=1))
    order = np.lexsort((angles, numbers))
    last = np.diff(numbers[order], append=-1) != 0
    following = np.roll(order, -1)
    following[last] = order[np.roll(last, 1)]
    wedges = np.column_stack([order, following])
    # Side 2 t of triangle t is the one that its normal points to. Joined sides bound one space.
    sides = 2 * (wedges // 3) + (wedges % 3 + [0, 1]) % 2
    spaces, corners = components(2 * len(triangles), sides), points[triangles]
    is_fluid = []
    for side in np.unique(spaces, return_index=True)[1]:
        own = corners[side // 2]
        is_behind = (np.cross(own[1] - own[0], own[2] - own[0]) @ _RAY > 0) == side % 2
        hits = np.delete(_crossed(corners, own.mean(axis=0)), side // 2).sum()
        is_fluid.append((hits + is_behind) % 2 == 1)
    wet = np.array(is_fluid)[spaces]
    for own in corners[wet[::2] == wet[1::2]][:1]:
        raise InputError(f"the surface seems to cross itself near {place(own.mean(axis=0))}")
    return wedges[wet[sides[:, 0]]]


def _cap_numbers(rims: list[np.ndarray]) -> np.ndarray:
    """The cap of each rim, from 1. A rim in the plane of another, and within it, is its hole."""
    inside = np.zeros((len(rims), len(rims)), dtype=bool)
    for outer, rim in enumerate(rims):
        centre = rim.mean(axis=0)
        axes = np.linalg.svd(rim - centre, full_matrices=False)[2].T
        length, width, thickness = np.ptp(rim @ axes, axis=0)
        if thickness > _MAX_RIM_THICKNESS * width or width < _MIN_OPENING_WIDTH * length:
            raise InputError(
                f"the surface is not planar and not closed, and its opening at {place(centre)} is "
                "a crack or too warped for a flat cap: close it"
            )
        heights = np.array([np.abs((other - centre) @ axes[:, 2]).max() for other in rims])
        coplanar = np.flatnonzero(heights <= thickness + _COPLANAR_TOLERANCE * width)
        for inner in set(coplanar) - {outer}:
            rays = (rim - rims[inner][0]) @ (axes[:, 0] + 1j * axes[:, 1])
            inside[inner, outer] = abs(np.angle(np.roll(rays, 1) * rays.conj()).sum()) > np.pi
    depths = inside.sum(axis=1)
    is_hole_of = inside & (depths[:, None] == depths + 1) & (depths % 2 == 0)
    return 1 + components(len(rims), np.argwhere(is_hole_of))


def closed_paths(edges: np.ndarray) -> list[list[int]]:
    """The vertices round each loop. Where loops touch, none passes a vertex twice."""
    following: dict[int, list[int]] = {}
    for a, b in edges.tolist():
        following.setdefault(a, []).append(b)
        following.setdefault(b, []).append(a)
    loops = []
    for start in following:
        path = {start: None}  # This dictionary is an ordered set.
        while following[last := next(reversed(path))]:
            vertex = following[last].pop()
            following[vertex].remove(last)
            if vertex in path:
                loops.append([vertex])
                while next(reversed(path)) != vertex:
                    loops[-1].append(path.popitem()[0])
            else:
                path[vertex] = None
    return loops


def solids(surface: Surface) -> list[list[np.ndarray]]:
    """For each solid, the triangles of its outer shell and then those of each cavity."""
    numbers = components(len(surface.triangles), np.vstack([surface.neighbours, surface.cap_links]))
    shells = [np.flatnonzero(numbers == number) for number in range(numbers.max() + 1)]
    corners = surface.points[surface.triangles]
    # inside[i, j] says whether a ray from shell i crosses shell j an odd number of times.
    crossings = [_crossed(corners, corners[shell[0]].mean(axis=0)) for shell in shells]
    inside = np.array([np.bincount(numbers[hit], None, len(shells)) % 2 == 1 for hit in crossings])
    np.fill_diagonal(inside, False)
    depths = inside.sum(axis=1)
    is_cavity_of = inside & (depths[:, None] == depths + 1)
    return [
        [shells[i] for i in (outer, *np.flatnonzero(is_cavity_of[:, outer]))]
        for outer in np.flatnonzero(depths % 2 == 0)
    ]


def _crossed(corners: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Which triangles the ray meets: those that have it between the rays to their corners."""
    rays = corners - origin
    sides = np.cross(rays, np.roll(rays, -1, axis=1))
    turns = np.einsum("tn,tn->t", sides[:, 0], rays[:, 2])
    return ((sides @ _RAY) * turns[:, None] > 0).all(axis=1)
