"""One connection that several devices use in turn, each from its own loop's thread."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, Protocol, TypeVar, cast

from heatloop_edge.devices.device import DeviceError


class Connection(Protocol):
    def close(self) -> None:
        """Leave the other end as safe as is possible. It never raises."""


_Connection = TypeVar("_Connection", bound=Connection)


class _Line(Generic[_Connection]):
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.connection: _Connection | None = None
        self.users: set[object] = set()
        self.failure = "the device is not open"


class SharedPort(Generic[_Connection]):
    """One device's hold on the port `name`. The first to open it connects; the last to close it disconnects.

    A DeviceError inside `use` drops the connection for all: each user then gets that error until it opens
    again, since the other end may have restarted. `patience` is the longest wait for a turn, in seconds.
    """

    def __init__(
        self, shared: dict[str, object], name: str, connect: Callable[[], _Connection], patience: float
    ) -> None:
        self._line = cast(_Line[_Connection], shared.setdefault(name, _Line()))
        self._name = name
        self._connect = connect
        self._patience = patience
        self.is_open = False  # between `open` and `close`, even if the connection was dropped

    def open(self) -> None:
        with self._turn() as line:
            if line.connection is None:
                line.connection = self._connect()
            line.users.add(self)
            self.is_open = True

    @contextmanager
    def use(self) -> Iterator[_Connection]:
        """The connection, for this thread alone."""
        # Asked before the turn as well, so as not to queue behind another user's slow reconnection.
        self._connection()
        with self._turn() as line:
            connection = self._connection()
            try:
                yield connection
            except DeviceError as error:
                line.failure = str(error)
                self._disconnect()
                raise

    def close(self) -> None:
        self.is_open = False
        if self not in self._line.users:
            return
        # Whoever holds the lock is in an exchange, and every exchange has a time-out.
        with self._line.lock:
            self._line.users.discard(self)
            if not self._line.users:
                self._disconnect()

    def _connection(self) -> _Connection:
        connection = self._line.connection
        if connection is None or self not in self._line.users:
            raise DeviceError(self._line.failure if self.is_open else f"{self._name} is not open")
        return connection

    def _disconnect(self) -> None:
        line = self._line
        connection, line.connection = line.connection, None
        line.users.clear()
        if connection:
            connection.close()

    @contextmanager
    def _turn(self) -> Iterator[_Line[_Connection]]:
        if not self._line.lock.acquire(timeout=self._patience):
            raise DeviceError(f"{self._name} is busy with another loop")
        try:
            yield self._line
        finally:
            self._line.lock.release()
