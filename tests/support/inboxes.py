"""A mail server and an HTTP listener on loopback ports, each with the Apprise URL that reaches it."""

import email
import email.policy
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from aiosmtpd.controller import Controller

from tests.support.services import free_port

SECRET = "s3cr3t-t0ken"


class MailServer:
    """It refuses connections until it is entered, and can be entered again."""

    def __init__(self):
        self.port, self.mails = free_port(), []
        self.url = f"mailto://127.0.0.1:{self.port}?from=heatloop@example.com&to=shift@example.com"

    def __enter__(self):
        self._controller = Controller(self, "127.0.0.1", self.port, ready_timeout=60, server_hostname="tests")
        self._controller.start()
        return self

    def __exit__(self, *_):
        self._controller.stop()

    async def handle_DATA(self, server, session, envelope):
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def about(self, words):
        return [mail for mail in self.mails if words in mail.get_body().get_content()]


@contextmanager
def http_listener(status=200):
    """It answers with `.status`, or keeps silent for None. `.taken` has what it answered with 200."""
    closing = threading.Event()
    listener = SimpleNamespace(status=status, taken=[], tries=0)
    listener.about = lambda words: [each for each in listener.taken if words in each["message"]]

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body, status = self.rfile.read(int(self.headers.get("content-length", 0))), listener.status
            listener.tries += 1
            if status is None:
                closing.wait()
                return
            if status == 200:
                listener.taken.append(json.loads(body or "{}"))
            self.send_response(status)
            self.end_headers()

        def do_GET(self):
            self.do_POST()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        listener.url = f"json://127.0.0.1:{server.server_port}/{SECRET}"
        listener.http_url = listener.url.replace("json", "http")
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield listener
        finally:
            closing.set()
            server.shutdown()
