"""Work shared between MPI ranks, such that an error on one is raised on all and none is left waiting."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from tensortoc._errors import TensorTocError

T = TypeVar("T")


class _Failure(NamedTuple):
    """An exception as plain data, which can always be sent."""

    rank: int
    kind: type[Exception]
    text: str


def _failure(rank: int, error: Exception) -> _Failure:
    if type(error).__module__ == TensorTocError.__module__ or type(error) in (TypeError, MemoryError):
        return _Failure(rank, type(error), str(error))
    return _Failure(rank, RuntimeError, f"{type(error).__name__}: {error}")


class Ranks:
    """The ranks of an mpi4py communicator; with None, this process alone."""

    def __init__(self, comm: Any) -> None:
        if comm is not None and not (hasattr(comm, "allreduce") and hasattr(comm, "Get_rank")):
            raise TypeError(f"comm must be an mpi4py communicator, such as MPI.COMM_WORLD, not {comm!r}.")
        if comm is not None and (not comm or getattr(comm, "is_inter", False)):
            raise TensorTocError("comm must be an intracommunicator that this rank belongs to.")
        self._comm: Any = comm
        self._rank = 0 if comm is None else comm.Get_rank()

    def _reduced(self, value: Any, merge: Callable[[Any, Any], Any]) -> Any:
        """What `allreduce` gives, which with Open MPI fails on one rank, and hangs the others, from 2 GiB on."""
        from mpi4py.util import pkl5

        comm, step = pkl5.Intracomm(self._comm.Dup()), 1  # a copy, so that no message meets one of the caller's
        while step < comm.size and self._rank % (2 * step) == 0:
            if self._rank + step < comm.size:
                value = merge(value, comm.recv(source=self._rank + step))
            step *= 2
        if self._rank > 0:
            comm.send(value, self._rank - step)
        value = comm.bcast(value)
        comm.Free()
        return value

    def merged(self, work: Callable[[], T], merge: Callable[[T, T], T]) -> T:
        """Every rank's result of `work`, merged in a tree; all ranks get the same answer."""
        if self._comm is None:
            return work()

        def guarded(a: Any, b: Any) -> Any:
            if isinstance(a, _Failure) or isinstance(b, _Failure):
                return a if isinstance(a, _Failure) else b
            try:
                return merge(a, b)
            except Exception as error:
                return _failure(self._rank, error)

        try:
            own = work()
        except Exception as error:
            self._reduced(_failure(self._rank, error), guarded)
            raise
        result: T | _Failure = self._reduced(own, guarded)
        if isinstance(result, _Failure):
            raise result.kind(f"On rank {result.rank}: {result.text}")
        return result

    def decided(self, work: Callable[[], T]) -> T:
        """The first rank's result of `work`, so that ranks whose arithmetic differs still take the same branch."""
        return self.merged(lambda: [work()] if self._rank == 0 else [], list.__add__)[0]
