"""`heatloop demo`: commission a simulated heater, write a report, and stay up with live loops."""

import argparse
import logging
import signal
import time
from contextlib import suppress
from pathlib import Path

from heatloop.cli.flags.servers import add_server_flags, influx_from_flags, mqtt_from_flags
from heatloop.cli.output import add_json_flag, note, print_json, write_file
from heatloop.demo.report import demo_report
from heatloop.demo.scenario import FIRST_PLANT, LIVE_SPEED, LOOP, Scenario, live_tables
from heatloop.demo.stage import Stage, set_stage
from heatloop.demo.story import USER, Story
from heatloop_edge.plants import PLANT_CHOICES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--once", action="store_true", help="end after the report, and do not stay up with live loops")
    add("--plant", default=FIRST_PLANT, metavar="NAME", help=f"{PLANT_CHOICES}; default %(default)s")
    add("--report", type=Path, default=Path("heatloop-demo.html"), metavar="FILE", help="default %(default)s")
    add_json_flag(parser)
    add_server_flags(parser)
    # Real servers are used when they are named here, never because a variable happens to be set.
    parser.set_defaults(mqtt=None, influx=None)


def run(args: argparse.Namespace) -> int:
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, _interrupt)
    scenario = Scenario.of(args.plant)
    with set_stage(mqtt_from_flags(args) if args.mqtt else None, influx_from_flags(args)) as stage:
        broker, store = stage.server.settings.mqtt.url, args.influx or "SQLite"
        note(f"{args.plant} at {scenario.speed:g} times its speed; broker {broker}; store {store}")
        with stage.agent({"loops": {LOOP: scenario.loop_table()}}, scenario.speed, interval=0.1) as agent:
            outcome = Story(stage.server.supervisor, stage.loop, scenario, note, agent.require_running).tell()
        if args.json:
            print_json(outcome.summary())
        write_file(args.report, demo_report(outcome))
        note(f"Report: {args.report.resolve()}")
        if not args.once:
            with suppress(KeyboardInterrupt):
                _stay_up(stage, scenario)
    return 0


def _stay_up(stage: Stage, scenario: Scenario) -> None:
    with stage.agent(live_tables(scenario), LIVE_SPEED, interval=0.5) as agent:
        server = stage.server
        note(
            f"\nFour loops and a barrel of three zones now run at {LIVE_SPEED:g} times their speed. "
            "Ctrl-C stops everything.\n"
            f"  Console: {server.url}  user {USER}, password {stage.add_user()}\n"
            f"  Command line: export HEATLOOP_URL={server.url} HEATLOOP_TOKEN={server.settings.token}"
        )
        while True:
            agent.require_running()
            time.sleep(0.5)


def _interrupt(*_: object) -> None:
    # make passes Ctrl-C on a second time, which must not cut the clean-up short.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt
