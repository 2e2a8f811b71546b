"""A loopback server that takes a webhook's posts."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


@contextmanager
def receiver(*statuses):
    """Answers with these in turn, and then with 200. For None it keeps silent."""
    left, posts, closing = list(statuses), [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            status = left.pop(0) if left else 200
            posts.append(
                {"path": self.path} | json.loads(self.rfile.read(int(self.headers["content-length"])))
            )
            if status is None:
                closing.wait()
                return
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}/hook", posts=posts)
        finally:
            closing.set()
            server.shutdown()
