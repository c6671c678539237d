"""Tasks on a Dask cluster. Results come back to the caller, so workers need no shared disk."""

from __future__ import annotations

import contextlib
import itertools
import pkgutil
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from bikejax._errors import InputError
from bikejax._version import __version__

Done = TypeVar("Done")

CONNECT_SECONDS = 15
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
        self._client, self._address, self._last_seen = client, address, time.monotonic()
        self._checked: set[str] = set()

    def threads(self) -> int:
        threads = self._client.nthreads()
        if threads:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > WORKER_SECONDS:
            raise InputError(
                f"The scheduler at {self._address} has had no workers for {WORKER_SECONDS} seconds. Finished shards "
                f"are kept. Start some with: dask worker {self._address}"
            )
        if new := sorted(set(threads) - self._checked):
            # The question is asked through the standard library, which a worker with no bikejax can still answer.
            answers = self._client.run(pkgutil.resolve_name, "bikejax:__version__", workers=new, on_error="return")
            for worker, answer in answers.items():
                # One that cannot be reached is leaving.
                if answer != __version__ and not isinstance(answer, OSError):
                    found = f"has bikejax {answer}" if isinstance(answer, str) else f"cannot import bikejax ({answer})"
                    raise InputError(f"The worker {worker} {found}. Install version {__version__} on each worker.")
            self._checked.update(new)
        return sum(threads.values())


def on_cluster(
    address: str, function: Callable[[Any, Any], Done], shared: Any, tasks: Mapping[str, Any]
) -> Iterator[tuple[str, Done]]:
    """`function(shared, task)` for each task, as it finishes. The scheduler reruns what a lost worker held."""
    try:
        import dask
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with pip install ".[dask]".') from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Start one, or drop --scheduler.") from None
    with client:
        workers, waiting, left, common = _Workers(client, address), iter(tasks.items()), len(tasks), None
        running: dict[Any, str] = {}
        try:
            while left:
                room = _AHEAD * workers.threads() - len(running)
                for name, task in itertools.islice(waiting, max(room, 0)):
                    # As a task and not scattered data, it survives the loss of the workers that hold it.
                    common = common or client.compute(dask.delayed(shared, traverse=False))
                    running[client.submit(_same_version, __version__, function, common, task, pure=False)] = name
                if not running:
                    time.sleep(_POLL_SECONDS)
                    continue
                with contextlib.suppress(TimeoutError), client.as_current():
                    distributed.wait(list(running), _POLL_SECONDS, "FIRST_COMPLETED")
                for future in [future for future in running if future.done()]:
                    # A result can be lost with its worker, and is then computed again.
                    try:
                        done = future.result(CONNECT_SECONDS)
                    except TimeoutError:
                        continue
                    left -= 1
                    yield running.pop(future), done
        except (distributed.KilledWorker, distributed.CancelledError, OSError, ImportError, RuntimeError) as error:
            raise InputError(
                f"The cluster failed ({error}). Finished shards are kept: mend it and run again."
            ) from None
