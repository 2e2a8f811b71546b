"""What a server's process needs around it: a log, and a way to be stopped."""

import logging
import signal
import threading


def start_log() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    for library in ("uvicorn", "httpx"):  # httpx would log the webhook's address, which may hold a secret
        logging.getLogger(library).setLevel(logging.WARNING)


class StopSignals:
    """Catches these signals from when it is made."""

    def __init__(self, *numbers: signal.Signals) -> None:
        self._caught = threading.Event()
        for number in numbers:
            signal.signal(number, lambda *_: self._caught.set())

    def wait(self) -> None:
        # A signal that reaches another thread does not wake an endless wait.
        while not self._caught.wait(0.5):
            pass
