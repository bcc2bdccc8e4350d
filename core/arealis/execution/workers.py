"""Run batches of work here, on this machine's cores or on a cluster. Results always come in order."""

import pickle
import signal
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from typing import Any, TypeVar

from arealis.contracts.mse import Execution
from arealis.execution.batch import run_here
from arealis.support.terminal import progress
from arealis_schemas.errors import ArealisError, PluginError

T = TypeVar("T")


def run_batches(
    work: Callable[[range], T],
    gather: Callable[[T], None],
    *,
    total: int,
    size: int,
    execution: Execution,
    title: str,
) -> None:
    """Pass `work(batch)` to `gather` for each batch of `range(total)` in turn, wherever it was computed."""
    batches = [range(start, min(start + size, total)) for start in range(0, total, size)]
    if execution.scheduler is not None:
        from arealis.execution.cluster import on_cluster

        results = on_cluster(_packed(work), batches, execution.scheduler)
    elif execution.workers > 1 and len(batches) > 1:
        results = _on_cores(_packed(work), batches, min(execution.workers, len(batches)))
    else:
        results = (work(batch) for batch in batches)
    with progress(title, total) as advance, closing(results):
        for batch, result in zip(batches, results, strict=True):
            gather(result)
            advance(len(batch))


def _packed(work: object) -> bytes:
    import cloudpickle  # unlike pickle, it carries classes that a notebook defines

    try:
        return bytes(cloudpickle.dumps(work))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise PluginError(
            f"The estimator or its simulator cannot be sent to other processes: {error}.",
            "Run without --workers and --scheduler, and report this to its authors.",
        ) from error


def _on_cores(packed: bytes, batches: list[range], workers: int) -> Generator[Any, None, None]:
    from joblib import Parallel, delayed, parallel_config

    with parallel_config("loky", inner_max_num_threads=1, initializer=_ignore_interrupts), _lost_workers():
        parallel = Parallel(workers, return_as="generator", batch_size=1, max_nbytes=None)
        yield from parallel(delayed(run_here)(packed, batch) for batch in batches)


def _ignore_interrupts() -> None:
    # Ctrl-C reaches every process of the terminal. The first one records it and ends the others.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _lost_workers() -> Iterator[None]:
    from concurrent.futures import BrokenExecutor

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r".*adjusting the input task iterator", UserWarning)
            yield
    except BrokenExecutor as error:
        raise ArealisError(
            "A worker process ended in the middle of its work.",
            "The machine may have run out of memory: try fewer --workers.",
        ) from error
