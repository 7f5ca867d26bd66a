"""Form compilation that says when it takes time, and survives having been killed."""

import contextlib
import fcntl
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx

from stokes_afem.parallel import on_root

logger = logging.getLogger(__name__)


def compiled(comm: MPI.Comm, compiler: Callable[..., Any], *arguments: object) -> Any:
    """Call `dolfinx.fem.form` or `dolfinx.fem.Expression` with a cache of our own. Collective.

    FFCx waits for any source file in its cache that is not marked as done. Under a lock that
    dies with its process, such a file can only be left over from a kill, so it is removed.
    """
    cache = Path(dolfinx.jit.get_options()["cache_dir"]) / "stokes_afem"
    notice = threading.Timer(1, logger.info, ["compiling forms; they are kept for later runs"])
    with contextlib.ExitStack() as stack:

        def lock_and_clean() -> None:
            cache.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((cache / "lock").open("w"))
            with contextlib.suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(lock, fcntl.LOCK_EX)
                for source in cache.glob("*.c"):
                    if not source.with_suffix(".c.cached").exists():
                        source.unlink()
            notice.start()
            stack.callback(notice.cancel)

        on_root(comm, lock_and_clean)
        return compiler(*arguments, jit_options={"cache_dir": cache})
