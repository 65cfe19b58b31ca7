"""Running jobs here or on an executor, with a progress bar and only so many in hand at a time."""

import concurrent.futures as futures
import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from llbayes.errors import DataError

_IN_FLIGHT = 512
_Key = TypeVar("_Key")
_Result = TypeVar("_Result")


@contextmanager
def progress_bar(doing: str, total: int, done: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that moves the bar on by so many."""
    if not shown:
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(doing, total=total, completed=done)
        yield lambda steps: bar.advance(task, steps)


def finished(
    work: Callable[..., _Result], jobs: Iterator[tuple[_Key, tuple[Any, ...]]], executor: Any
) -> Iterator[tuple[_Key, _Result]]:
    """Do `work` on each job's arguments, and yield its key and result as it ends."""
    if executor is None:
        yield from ((key, work(*arguments)) for key, arguments in jobs)
        return
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor  # a Dask client
    if not hasattr(pool, "submit"):
        raise DataError(
            f"executor must be a concurrent.futures executor or a Dask client, not {type(executor).__name__}."
        )
    pending: dict[futures.Future[_Result], _Key] = {}
    try:
        while True:
            for key, arguments in itertools.islice(jobs, _IN_FLIGHT - len(pending)):
                pending[pool.submit(work, *arguments)] = key
                if next(iter(pending)).done():  # record it before anything else can go wrong
                    break
            if not pending:
                return
            ended = futures.wait(pending, return_when=futures.FIRST_COMPLETED).done
            for future in sorted(ended, key=lambda one: one.cancelled() or one.exception() is not None):
                yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()


def lost(error: Exception) -> bool:
    """Say whether an error is of the executor itself, and not of the work that it ran."""
    from_dask = type(error).__module__.startswith(("distributed", "tornado"))
    return from_dask or isinstance(
        error, futures.CancelledError | futures.BrokenExecutor | ConnectionError | TimeoutError
    )
