"""A Dask cluster: reaching it, and noticing when there is nothing left to wait for."""

import contextlib
import time
import warnings
from collections.abc import Iterator
from typing import Any, Self

from rdvopt._arguments import is_number
from rdvopt._errors import InputError, reason

NO_EXECUTOR = "executor must be None, a number of processes, an Executor or a Dask address, not {!r}."
_PATIENCE = 15.0  # seconds without a worker


def counts_processes(executor: Any) -> bool:
    return is_number(executor) and executor >= 1 and executor % 1 == 0


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A Dask scheduler needs the extra: pip install "rdvopt[cluster]".') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {reason(error)}") from None
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close()


class Watch:
    """Within it, whatever goes wrong for want of a scheduler is told as that."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._address = getattr(client.scheduler, "address", "its address")
        self._last_staffed = time.monotonic()
        self._has_warned = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind and issubclass(kind, Exception) and not issubclass(kind, InputError):
            self.threads()

    def threads(self) -> int:
        with contextlib.suppress(OSError, AttributeError, RuntimeError):
            if self._client.status == "running":
                return sum(self._client.nthreads().values())
        raise InputError(
            f"The Dask scheduler at {self._address} is lost. Start it again, and then this work."
        ) from None

    def check(self) -> None:
        if self.threads():
            self._last_staffed = time.monotonic()
        elif time.monotonic() - self._last_staffed > _PATIENCE:
            message = f"The Dask scheduler at {self._address} has had no workers for {_PATIENCE:g} s."
            if not self._expects_workers():
                raise InputError(f"{message} Start some first: dask worker {self._address}")
            if not self._has_warned:
                warnings.warn(f"{message} The work waits for those that its cluster has asked for.", stacklevel=1)
                self._has_warned = True

    def _expects_workers(self) -> bool:
        """As from a batch queue, which may take hours."""
        cluster = self._client.cluster
        return bool(getattr(cluster, "plan", None) or getattr(cluster, "_adaptive", None))
