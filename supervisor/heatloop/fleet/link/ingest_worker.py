"""An ingest worker: no state, no commands, and three HTTP endpoints for whatever watches over it."""

import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Self

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from heatloop.fleet.link.health import HealthWatch
from heatloop.fleet.link.ingest import Ingest
from heatloop.fleet.link.meters import Meters
from heatloop.fleet.link.witness import StoreWitness
from heatloop.history.store import History
from heatloop_edge.errors import InputError
from heatloop_edge.link.session import MqttSettings


class Worker:
    def __init__(
        self,
        mqtt: MqttSettings,
        history: History,
        listen: tuple[str, int],
        group: str,
        site: str | None = None,
    ) -> None:
        self._meters = Meters()
        self._witness = StoreWitness(mqtt, history, lambda: self._ingest.served(), site=site)
        self._ingest: Ingest = Ingest(mqtt, history, self._meters, self._witness.id, group=group, site=site)
        self._watch = HealthWatch(history, [self._ingest.session], self._ingest)
        try:
            self._server = _Server(listen, self)
        except OSError as error:
            raise InputError(f"cannot listen on {listen[0]}:{listen[1]}: {error.strerror}") from None
        self.port = self._server.server_port

    def __enter__(self) -> Self:
        self._ingest.start()
        self._watch.start()
        self._witness.start()
        threading.Thread(target=self._server.serve_forever, args=[0.1], name="probes", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()
        self._watch.stop()
        self._witness.stop()
        self._ingest.stop()

    def answer(self, path: str) -> tuple[int, str, bytes]:
        """Return the status, media type and body for a GET."""
        if path == "/metrics":
            return 200, CONTENT_TYPE_LATEST, generate_latest(self._meters.registry)
        status, document = 404, dict[str, object](detail="there are /healthz, /readyz and /metrics")
        if path == "/healthz":
            status, document = 200, {"alive": True}
        elif path == "/readyz":
            # A worker has no alarms, so this is also where it tells of a second store.
            problems = [*self._watch.health().problems, *filter(None, [self._witness.problem])]
            status, document = 503 if problems else 200, {"ready": not problems, "problems": problems}
        return status, "application/json", json.dumps(document).encode()


class _Server(ThreadingHTTPServer):
    def __init__(self, address: tuple[str, int], worker: Worker) -> None:
        self.worker = worker
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        super().__init__(address, _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 5.0

    def do_GET(self) -> None:
        status, kind, body = self.server.worker.answer(self.path.partition("?")[0])
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """Log nothing, because probes come every few seconds and would fill the log."""
