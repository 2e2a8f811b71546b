"""`heatloop-edge run`."""

import argparse
import gc
import logging
import os
import signal
import sys
from pathlib import Path

from heatloop_edge.agent.agent import Agent
from heatloop_edge.agent.config import load_config
from heatloop_edge.errors import InputError

# Each of these would end or freeze the process with a heater on. Ctrl-Z is one of them.
_STOPPING = ("INT", "TERM", "QUIT", "TSTP", "ABRT", "USR1", "USR2", "ALRM", "XCPU", "PWR")
_SWITCH_INTERVAL = 0.0005  # s that a control thread may have to wait for the interpreter


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE", help="edge.toml")


def run(args: argparse.Namespace) -> int:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    try:
        agent = Agent(load_config(args.config))
    except InputError as error:
        raise InputError(f"no loop starts until this is mended: {error}") from None
    for name in _STOPPING:
        if number := getattr(signal, f"SIG{name}", None):
            signal.signal(number, lambda caught, _: agent.stop(f"of {signal.Signals(caught).name}"))
    terminals = [descriptor for descriptor in range(3) if os.isatty(descriptor)]

    def on_hangup(*_: object) -> None:
        # Closing a terminal sends the same signal, and must not leave heaters on with nobody watching.
        if all(map(os.isatty, terminals)):
            agent.reload(args.config)
        else:
            agent.stop("its terminal was closed")

    signal.signal(signal.SIGHUP, on_hangup)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    sys.setswitchinterval(_SWITCH_INTERVAL)
    gc.unfreeze()  # the garbage that the imports left is worth freeing on a Pi
    gc.collect()
    gc.freeze()  # a full collection over all that is loaded would make a tick late
    agent.run()
    return 0
