"""Turning Ctrl-C and SIGTERM into a stop that all ranks make at the same place."""

import contextlib
import itertools
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from types import FrameType

from mpi4py import MPI

import numpy as np

from stokes_afem.parallel import total

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_received: list[float] = []


class Interrupted(KeyboardInterrupt):
    """Raised on every rank, at a checkpoint or from a step that they agree on."""


def checkpoint(comm: MPI.Comm) -> None:
    """Stop here if any rank has had a signal. Collective."""
    if total(comm, np.array(len(_received))):
        raise Interrupted


def stop_if_requested() -> None:
    """Stop here if this rank has had a signal. Call it only within `parallel.agreed`."""
    if _received:
        raise Interrupted


def until_requested[T](items: Iterable[T]) -> Iterator[T]:
    """Cut a loop that is this rank's own short after a signal. A `checkpoint` must follow it."""
    return itertools.takewhile(lambda _: not _received, items)


@contextlib.contextmanager
def deferred_signals() -> Iterator[None]:
    """Hold the first signal until the next checkpoint. One over a second later acts at once."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def note(number: int, _: FrameType | None) -> None:
        # Launchers often deliver one signal twice, to the process and to its group.
        if _received and time.monotonic() - _received[0] > 1:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        _received.append(time.monotonic())

    previous = [signal.signal(number, note) for number in _SIGNALS]
    try:
        yield
    finally:
        _received.clear()
        for number, handler in zip(_SIGNALS, previous, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
