"""Where a command's work runs."""

import logging
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from llbayes import limits
from llbayes.errors import DataError, whole


def _start_worker() -> None:
    """Leave signals to the parent, and the other cores to the other workers."""
    from threadpoolctl import threadpool_limits

    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # for libraries that are yet to load
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def executor_for(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """Give the executor that --workers or --scheduler asks for, if any."""
    if workers is not None and scheduler is not None:
        raise DataError("Give --workers to run here, or --scheduler to run on a Dask cluster, but not both.")
    if scheduler is not None:
        try:
            from distributed import Client

            client = Client(scheduler, timeout=10)
        except ImportError:
            raise DataError('--scheduler needs Dask. In a clone of llbayes, run: pip install ".[dask]"') from None
        except (OSError, ValueError) as error:
            raise DataError(f"Can't reach a Dask scheduler at {scheduler!r} ({error}). Check the address.") from None
        try:
            yield client
        finally:
            logging.disable()  # a client that has lost its scheduler logs tracebacks as it closes
            with suppress(OSError):
                client.close()
    elif workers is not None and whole("--workers", workers) > 1:
        limits.check(workers, limits.WORKERS, "workers", "Use no more than this machine has cores, or --scheduler.")
        # Forking needs no helper process that could outlive Ctrl-C. It must come before any thread starts.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else None)
        with ProcessPoolExecutor(workers, context, _start_worker) as pool:
            pool.submit(int).result()
            yield pool
    else:
        yield None
