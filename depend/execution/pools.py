"""Where ranges run: on threads, on local processes, on someone's executor or on a Dask cluster."""

import os
import signal
import threading
import time
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, Protocol, TypeGuard, cast

from depend._util import cancel, checks
from depend.errors import InputError, RunError, warn


class _DaskClient(Protocol):
    status: str

    def get_executor(self, **options: Any) -> Executor: ...

    def submit(self, function: Any, *arguments: Any, **options: Any) -> Any: ...


Workers = int | Executor | _DaskClient

_MOST_LOCAL = 1024
_NOTICE_SECONDS, _PATIENCE_SECONDS = 2.0, 20.0


def check_workers(workers: Workers) -> Workers:
    if hasattr(workers, "submit"):
        return workers
    if isinstance(workers, str):
        raise InputError(f"workers must be a number, an Executor or a Dask client, got {workers!r}")
    return checks.whole("workers", workers, 1, _MOST_LOCAL)


def is_dask(workers: Workers) -> TypeGuard[_DaskClient]:
    return hasattr(workers, "nthreads")


def width_of(workers: Workers) -> int:
    if isinstance(workers, int):
        return workers
    if is_dask(workers):
        return max(_threads_of(workers), 1)
    return getattr(workers, "_max_workers", None) or os.cpu_count() or 1


def opened(workers: Workers, threads: bool, stop: threading.Event, fresh: bool) -> Executor:
    """Local processes are used again by later studies, unless `fresh` ones are asked for."""
    if not isinstance(workers, int):
        return workers.get_executor(pure=False) if is_dask(workers) else cast(Executor, workers)
    if threads:
        return ThreadPoolExecutor(workers, "depend", cancel.watch, (stop,))
    import loky

    return loky.get_reusable_executor(
        workers,
        timeout=60,
        initializer=_in_worker_process,
        initargs=(os.getpid(),),
        reuse=False if fresh else "auto",
        kill_workers=fresh,
    )


def sent_once(workers: Workers, parcel: Any) -> Any:
    """Dask keeps the parcel as the result of a task, which workers fetch once, and from one another."""
    return workers.submit(_itself, parcel, pure=False) if is_dask(workers) else parcel


def _itself(parcel: Any) -> Any:
    return parcel


def _in_worker_process(driver: int) -> None:
    """Leave Ctrl-C to the driver, and do not outlive it."""

    def follow() -> None:
        while os.getppid() == driver:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == driver:
        threading.Thread(target=follow, daemon=True).start()


def lost_scheduler(client: Any) -> RunError | None:
    if not is_dask(client) or client.status == "running":
        return None
    return RunError("the connection to the Dask scheduler was lost")


def _threads_of(client: Any) -> int:
    try:
        return sum(client.nthreads().values())
    except Exception as error:
        raise RunError(f"the connection to the Dask scheduler was lost: {error}") from error


class ClusterWatch:
    """Dask waits for ever for workers. That suits a cluster that has yet to start some, or adapts."""

    def __init__(self, workers: Workers) -> None:
        self._client = workers if is_dask(workers) else None
        self._looked = self._staffed = time.monotonic()
        self._had_workers = self._client is not None and _threads_of(workers) > 0
        self._told = False
        self.width = width_of(workers)

    def check(self) -> None:
        if self._client is None or (now := time.monotonic()) < self._looked + _NOTICE_SECONDS:
            return
        if error := lost_scheduler(self._client):
            raise error
        self._looked = now
        if threads := _threads_of(self._client):
            self.width = threads
            self._staffed, self._had_workers, self._told = now, True, False
            return
        if not self._told:
            self._told = True
            warn("The Dask cluster has no workers; waiting for some.")
        adapts = getattr(getattr(self._client, "cluster", None), "_adaptive", None)
        if self._had_workers and not adapts and now > self._staffed + _PATIENCE_SECONDS:
            raise RunError(f"all Dask workers have died, and none came in {_PATIENCE_SECONDS:g} s")
