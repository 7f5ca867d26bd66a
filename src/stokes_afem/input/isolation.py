"""Running third-party parsers and meshers in a child process, where they can do no harm.

Gmsh, OpenCASCADE and meshio print, exit, hang or crash on some files, and Gmsh has one global state
that the caller may be using. A forked child confines all of that and costs a few milliseconds,
whereas a new interpreter would cost a large part of a whole solve.
"""

import faulthandler
import gc
import io
import os
import pickle
import resource
import signal
import socket
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from stokes_afem.errors import InputError
from stokes_afem.interruption import stop_if_requested

# MPI and PETSc catch some of these, and would abort the whole job from the child.
_FATAL_SIGNALS = ("SEGV", "BUS", "FPE", "ILL", "ABRT", "ALRM", "INT", "TERM", "PIPE")
_MAX_MESSAGE_LENGTH = 300
"""A parser's message may quote much of the file, so it is cut to about three lines."""
_POLL_SECONDS = 0.1
"""A signal is looked for this often, which feels immediate and costs nothing."""
_CHUNK_BYTES = 2**20
"""The answer is read in chunks of up to this size, which is more than the kernel buffers."""


def run_isolated[T](task: Callable[[], T], failure: str, seconds: int, memory: int = 0) -> T:
    """Return the task's result, or raise an `InputError` that starts with `failure`.

    `memory`, if given, bounds the bytes that the task may allocate. No process that the task starts
    outlives the call, or the caller.
    """
    ours, theirs = socket.socketpair()
    with warnings.catch_warnings():
        # The child takes none of the locks of the other threads.
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if child == 0:
        ours.close()
        _serve(task, failure, theirs, seconds, memory)
    status = 0
    try:
        theirs.close()
        answer = _receive(ours)
    finally:
        ours.close()
        with suppress(OSError):  # The child has not made its group yet, or has ended.
            os.killpg(child, signal.SIGKILL)
        with suppress(ChildProcessError):  # A caller that ignores SIGCHLD leaves nothing to reap.
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status == -signal.SIGALRM:
        raise InputError(f"{failure}: it took longer than the limit of {seconds} s")
    if status != 0 or not answer:
        raise InputError(f"{failure}: the attempt crashed, so it is damaged or too large")
    outcome = pickle.loads(answer)
    if isinstance(outcome, InputError | Warning):
        raise outcome
    return outcome


def _receive(channel: socket.socket) -> bytes:
    """All that the child sends before it ends. A deferred signal ends the wait."""
    channel.settimeout(_POLL_SECONDS)
    chunks: list[bytes] = []
    while not chunks or chunks[-1]:
        stop_if_requested()
        with suppress(TimeoutError):
            chunks.append(channel.recv(_CHUNK_BYTES))
    return b"".join(chunks)


def _serve(
    task: Callable[[], object], failure: str, channel: socket.socket, seconds: int, memory: int
) -> NoReturn:
    status = 1
    try:
        channel.setblocking(True)
        os.setpgid(0, 0)
        threading.Thread(target=_end_with_parent, args=[channel], daemon=True).start()
        _detach(seconds, memory)
        try:
            outcome = task()
        except (InputError, Warning) as error:  # The caller has made that warning an error.
            outcome = error
        except MemoryError:
            outcome = InputError(f"{failure}: it asks for more memory than is reasonable")
        except (Exception, SystemExit) as error:
            cause = " ".join(str(error).split())[:_MAX_MESSAGE_LENGTH]
            outcome = InputError(f"{failure}: {cause or 'it is truncated or damaged'}")
        with channel.makefile("wb") as stream:
            pickle.dump(outcome, stream, pickle.HIGHEST_PROTOCOL)
        status = 0
    finally:
        os._exit(status)


def _end_with_parent(channel: socket.socket) -> None:
    """The parent sends nothing, so the wait ends only when it hangs up or dies."""
    with suppress(OSError):
        channel.recv(1)
    os.killpg(0, signal.SIGKILL)


def _detach(seconds: int, memory: int) -> None:
    # The parent's garbage may hold PETSc or MPI objects, which the child must not destroy.
    gc.freeze()
    faulthandler.disable()
    for name in _FATAL_SIGNALS:
        signal.signal(signal.Signals[f"SIG{name}"], signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
    signal.alarm(seconds)
    null = os.open(os.devnull, os.O_RDWR)
    for stream in (0, 1, 2):
        os.dup2(null, stream)
    sys.stdout = sys.stderr = io.StringIO()
    warnings.showwarning = lambda *_, **__: None
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if memory:
        with suppress(OSError, ValueError):  # Only Linux reports the memory in use.
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            limit = pages * resource.getpagesize() + memory
            resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
