"""Whether a solve will fit, judged before it starts: the system kills what overruns."""

import contextlib
import functools
import math
import resource
import zlib
from pathlib import Path

from mpi4py import MPI

from stokes_afem.discretisation.problem import Problem

_WORTH_CHECKING = 30e6


def fits(problem: Problem, modes: int, solver: str) -> bool:
    """Collective."""
    comm = problem.mesh.comm
    share = bytes_needed(problem, modes, solver) / comm.size
    if share < _WORTH_CHECKING:
        return True
    host = zlib.crc32(MPI.Get_processor_name().encode())
    neighbours = comm.allgather(host).count(host)
    return comm.allreduce(share < min(_free_on_host() / neighbours, _free_in_process()), MPI.LAND)


def bytes_needed(problem: Problem, modes: int, solver: str) -> float:
    """Over all ranks, from the arrays' sizes and fitted fill: 1.1 to 1.8 times measured peaks."""
    scheme, n = problem.scheme, problem.scheme.dim
    cells, facets, block = problem.mesh.cell_count, problem.mesh.facet_count, scheme.trace_size
    traces, velocities, stresses = (n + 1) * block, scheme.velocity_size, scheme.stress_size
    per_cell = (traces + velocities) * (traces + stresses) + 150 * n
    per_mode = 4 * (2 * traces + 3 * velocities) + 4 * n * stresses
    if solver == "iterative":
        solving = cells * (0.7 * traces**2 + 0.9 * (modes + 2) * per_mode) + 50 * block * facets
    else:
        fill = 1.7 * math.log2(facets) if n == 2 else 3.5 * facets ** (1 / 3)
        solving = cells * (4 * traces**2 + 20 * velocities) + fill * block**2 * facets
        if solver == "monolithic":
            solving = 4 * solving + 8 * cells * (stresses + velocities) ** 2
    return 8.0 * (cells * (per_cell + modes * per_mode) + solving)


def _free_on_host() -> float:
    """What the kernel has available, or less if a control group (Slurm, Docker) says so."""
    free = _field(Path("/proc/meminfo"), "MemAvailable:", math.inf) * 1024
    for limit, usage, cache_label in _limited_groups():
        reclaimable = _field(usage.with_name("memory.stat"), cache_label, 0)
        free = min(free, limit - _field(usage, "", 0) + reclaimable)
    return free


@functools.cache
def _limited_groups() -> list[tuple[float, Path, str]]:
    groups = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in _CONTROL_GROUPS:
                root, limit, usage, cache_label = _CONTROL_GROUPS[controllers]
                for level in (Path(group), *Path(group).parents):
                    folder = Path(root + str(level))
                    groups.append(
                        (_field(folder / limit, "", math.inf), folder / usage, cache_label)
                    )
    return [group for group in groups if group[0] < 2**60]


_CONTROL_GROUPS = {
    "": ("/sys/fs/cgroup", "memory.max", "memory.current", "inactive_file "),
    "memory": (
        "/sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_inactive_file ",
    ),
}


def _free_in_process() -> float:
    """What `ulimit -v` and `ulimit -d` leave."""
    free = math.inf
    for kind, usage in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            free = min(free, limit - 1024 * _field(Path("/proc/self/status"), usage, 0))
    return free


def _field(path: Path, label: str, default: float) -> float:
    with contextlib.suppress(OSError, ValueError):
        for line in path.read_text().splitlines():
            if line.startswith(label):
                return float(line.removeprefix(label).split()[0])
    return default
