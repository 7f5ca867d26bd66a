"""Collective building blocks. Every function here must be called on all ranks."""

import functools
from collections.abc import Callable, Iterator
from typing import cast

from mpi4py import MPI

import numpy as np
import threadpoolctl

_LONGEST_MESSAGE = 2**28
"""More bytes go in several messages, since many MPI libraries count them in 32 bits."""
_OWN_COMM = MPI.Comm.Create_keyval(delete_fn=lambda _comm, _key, duplicate: duplicate.Free())
"""A communicator keeps its duplicate under this key, and the two are freed together."""


def on_root[T](comm: MPI.Comm, action: Callable[[], T]) -> T | None:
    """Run `action` on rank 0 alone, which gets its result. Its exception is raised everywhere."""
    return agreed(comm, action if comm.rank == 0 else lambda: None)


def from_root[T](comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Like `on_root`, but every rank gets the result."""
    return comm.bcast(on_root(comm, action))


def agreed[T](comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run a step with no communication. If it fails or is interrupted on one rank, so on all."""
    if comm.size == 1:
        return action()
    try:
        result = action()
    except (Exception, KeyboardInterrupt) as error:
        _first_failure(comm, error)
        raise
    if (failure := _first_failure(comm, None)) is not None:
        raise failure
    return result


def _first_failure(comm: MPI.Comm, error: BaseException | None) -> BaseException | None:
    """The error of the lowest rank that has one. With none, only one number is sent."""
    first = np.array(comm.size if error is None else comm.rank)
    comm.Allreduce(MPI.IN_PLACE, first, MPI.MIN)
    return None if first == comm.size else comm.bcast(error, int(first))


def total(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """Sum an array over the ranks."""
    result = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, result)
    return result


def largest(comm: MPI.Comm, values: np.ndarray) -> float:
    """Find the largest entry on any rank, or 0 if there is none."""
    return comm.allreduce(float(values.max(initial=0)), MPI.MAX)


def offset(comm: MPI.Comm, count: int) -> int:
    """Sum `count` over the ranks before this one."""
    return cast(MPI.Intracomm, comm).exscan(count) or 0


def gathered(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    """All ranks' rows on rank 0, and none on the others."""
    return Route(comm, np.zeros(len(rows), int)).send(rows)


class Route:
    """A fixed plan that sends row i of any array to rank `destinations[i]`, and answers back.

    Making one involves all ranks. After that, only ranks that have rows for each other talk.
    """

    def __init__(self, comm: MPI.Comm, destinations: np.ndarray) -> None:
        self._comm = _own(comm)
        self._order = np.argsort(destinations, kind="stable")
        sent = np.bincount(destinations, minlength=comm.size)
        received = np.empty_like(sent)
        comm.Alltoall(sent, received)
        self._sent, self._received = (
            {int(rank): int(counts[rank]) for rank in np.flatnonzero(counts)}
            for counts in (sent, received)
        )

    @property
    def sources(self) -> np.ndarray:
        """The rank that each received row comes from. They ascend."""
        return np.repeat(np.array(list(self._received), int), list(self._received.values()))

    def send(self, rows: np.ndarray) -> np.ndarray:
        return self._exchange(rows[self._order], self._sent, self._received)

    def answer(self, rows: np.ndarray) -> np.ndarray:
        """Return one row for each row received; the senders get them in their own order."""
        arrived = self._exchange(rows, self._received, self._sent)
        answers = np.empty_like(arrived)
        answers[self._order] = arrived
        return answers

    def _exchange(
        self, rows: np.ndarray, sent: dict[int, int], received: dict[int, int]
    ) -> np.ndarray:
        rows = np.ascontiguousarray(rows)
        arrived = np.empty((sum(received.values()), *rows.shape[1:]), rows.dtype)
        requests = [self._comm.Irecv(*message) for message in _messages(arrived, received)]
        requests += [self._comm.Isend(*message) for message in _messages(rows, sent)]
        MPI.Request.Waitall(requests)
        return arrived


def _messages(rows: np.ndarray, counts: dict[int, int]) -> Iterator[tuple[np.ndarray, int]]:
    """Views of the bytes of contiguous rows, of which each rank has so many, and their ranks."""
    start = 0
    for rank, count in counts.items():
        part = rows[start : start + count].reshape(-1).view(np.uint8)
        for first in range(0, len(part), _LONGEST_MESSAGE):
            yield part[first : first + _LONGEST_MESSAGE], rank
        start += count


def _own(comm: MPI.Comm) -> MPI.Comm:
    """The one duplicate of a communicator, on which no message can be taken for the user's."""
    if (duplicate := comm.Get_attr(_OWN_COMM)) is None:
        comm.Set_attr(_OWN_COMM, duplicate := comm.Dup())
    return cast(MPI.Comm, duplicate)


@functools.cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


def single_threaded[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Give BLAS one thread during the call: more would fight the other ranks for the cores."""

    @functools.wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> T:
        with _thread_pools().limit(limits=1, user_api="blas"):
            return function(*args, **kwargs)

    return limited
