"""Tasks on a Dask cluster. Results come back to the caller, so workers need no shared disk."""

from __future__ import annotations

import collections
import contextlib
import pkgutil
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from bikejax._errors import InputError
from bikejax._version import __version__

Done = TypeVar("Done")

CONNECT_SECONDS = 15
# A cluster may take this long to start its first worker, or to replace its last.
WORKER_SECONDS = 120
# Tasks handed out ahead for each worker thread. More would only pile up results in the workers' memory.
_AHEAD = 2
_POLL_SECONDS = 1


def _same_version(version: str, function: Callable[..., Done], *arguments: Any) -> Done:
    """A worker that joins during a run may get a task before the client has looked at it."""
    if version != __version__:
        raise InputError(f"A worker has bikejax {__version__}, and this is {version}. Install the same on each.")
    return function(*arguments)


class _Workers:
    """Watches over a cluster's workers: each must have this version, and there must be some."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._last_seen = time.monotonic()
        self._checked: set[str] = set()

    def threads(self) -> int:
        """How many tasks the cluster can run at once."""
        threads_by_worker = self._client.nthreads()
        if threads_by_worker:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > WORKER_SECONDS:
            raise InputError(
                f"The scheduler at {self._address} has had no workers for {WORKER_SECONDS} seconds. Finished shards "
                f"are kept. Start some with: dask worker {self._address}"
            )
        newcomers = sorted(threads_by_worker.keys() - self._checked)
        if newcomers:
            self._check_versions(newcomers)
        return sum(threads_by_worker.values())

    def _check_versions(self, workers: list[str]) -> None:
        # The question is asked through the standard library, which a worker with no bikejax can still answer.
        answers = self._client.run(pkgutil.resolve_name, "bikejax:__version__", workers=workers, on_error="return")
        for worker, answer in answers.items():
            is_leaving = isinstance(answer, OSError)
            if answer == __version__ or is_leaving:
                continue
            found = f"has bikejax {answer}" if isinstance(answer, str) else f"cannot import bikejax ({answer})"
            raise InputError(f"The worker {worker} {found}. Install version {__version__} on each worker.")
        self._checked.update(workers)


def on_cluster(
    address: str, function: Callable[[Any, Any], Done], shared: Any, tasks: Mapping[str, Any]
) -> Iterator[tuple[str, Done]]:
    """Each task's name and `function(shared, task)`, as it finishes. The scheduler reruns what a lost worker held."""
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with pip install ".[dask]".') from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Start one, or drop --scheduler.") from None
    with client:
        try:
            yield from _run_all(client, _Workers(client, address), function, shared, tasks)
        except (distributed.KilledWorker, distributed.CancelledError, OSError, ImportError, RuntimeError) as error:
            raise InputError(
                f"The cluster failed ({error}). Finished shards are kept: mend it and run again."
            ) from None


def _run_all(
    client: Any, workers: _Workers, function: Callable[[Any, Any], Done], shared: Any, tasks: Mapping[str, Any]
) -> Iterator[tuple[str, Done]]:
    import dask

    waiting = collections.deque(tasks.items())
    running: dict[Any, str] = {}
    on_workers = None
    while waiting or running:
        room = _AHEAD * workers.threads()
        while waiting and len(running) < room:
            if on_workers is None:
                # As a task and not scattered data, it survives the loss of the workers that hold it.
                on_workers = client.compute(dask.delayed(shared, traverse=False))
            name, task = waiting.popleft()
            future = client.submit(_same_version, __version__, function, on_workers, task, pure=False)
            running[future] = name
        for future in _finished(client, list(running)):
            try:
                result = future.result(CONNECT_SECONDS)
            except TimeoutError:
                # The result was lost with its worker, and is being computed again.
                continue
            yield running.pop(future), result


def _finished(client: Any, futures: list[Any]) -> list[Any]:
    """Those that are done, after a short wait for the first."""
    import distributed

    if not futures:
        time.sleep(_POLL_SECONDS)
        return []
    with contextlib.suppress(TimeoutError), client.as_current():
        distributed.wait(futures, _POLL_SECONDS, "FIRST_COMPLETED")
    return [future for future in futures if future.done()]
