"""A network link that a test can break: a TCP relay between two loopback ports."""

import socket
import threading
from contextlib import suppress


class Relay:
    def __init__(self, target_port):
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._lock = threading.Lock()
        self._sockets = []
        self._is_cut = self._is_one_way = False
        self._flowing = threading.Event()
        self._flowing.set()

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.cut()
        self._flowing.set()
        _close([self._listener])

    def cut(self):
        """End every connection, and each new one."""
        with self._lock:
            self._is_cut = True
            _close(self._sockets)
            self._sockets = []

    def stall(self):
        """Hold all bytes back, to deliver them late."""
        self._flowing.clear()

    def lose_outgoing(self):
        """The client still hears, but nobody hears it."""
        self._is_one_way = True

    def mend(self):
        if self._is_one_way:
            self.cut()  # TCP cannot go on after a hole
        self._is_cut = self._is_one_way = False
        self._flowing.set()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, server = self._listener.accept()[0], socket.socket()
                with self._lock:
                    if self._is_cut or server.connect_ex(self._target):
                        _close([client, server])
                        continue
                    self._sockets += [client, server]
                for ends in ((client, server, True), (server, client, False)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink, is_outgoing):
        with suppress(OSError):
            while data := source.recv(65536):
                self._flowing.wait()
                if not (is_outgoing and self._is_one_way):
                    sink.sendall(data)
        _close([source, sink])


def _close(sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
        each.close()
