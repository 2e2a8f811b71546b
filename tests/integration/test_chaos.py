"""The real agent and the real supervisor, while everything between and behind them keeps failing."""

import os
import random
import re
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import numpy as np
import pytest

from heatloop.history import open_history
from heatloop_edge.protocol.topics import LoopId
from tests.support.agents import AgentProcess, simulated_loop
from tests.support.ledger import LedgeredSite
from tests.support.relay import Relay
from tests.support.services import Influxd, Mosquitto, wait_until
from tests.support.site_faults import OF_A_PI, OF_THE_SUPERVISOR
from tests.support.supervisors import SupervisorProcess
from tests.support.telemetry import ALL_TIME, SECOND, new_database

SEED = int(os.environ.get("HEATLOOP_CHAOS_SEED", 5))
FAULTS = {"mosquitto": 10, "influxd": 16, "supervisor": 6, "cut": 6, "stall": 6, "lose_outgoing": 6}
OVEN, BATH = LoopId("plant1", "pi", "oven"), LoopId("plant1", "pi", "bath")
SPEED = 20  # an accelerated agent skips no tick, so its samples must be the whole seconds 0, 1, 2...
TELEMETRY_INTERVAL = 0.5  # s; the default, and by link/spool.py the most that a killed agent loses
STALL = 1.0  # s between two ticks; shorter than any wait to reconnect
SCHEDULING = 0.5  # s for which a busy machine may keep any thread waiting
PIS = 5  # Each has a fault of its own at the same time, since most of a fault's time is spent waiting.


@pytest.fixture
def plant(tmp_path):
    loops = {loop.loop: simulated_loop(start={"mode": "auto", "setpoint": 50}) for loop in (OVEN, BATH)}
    with ExitStack() as stack:
        start = stack.enter_context
        mosquitto, influxd = start(Mosquitto(tmp_path / "mosquitto")), start(Influxd(tmp_path / "influxd"))
        database, link = new_database(influxd), start(Relay(mosquitto.port))
        agent = start(AgentProcess(tmp_path / "agent", link.url, loops, speed=SPEED))
        flags = "--influx", database.url, "--influx-database", database.database
        supervisor = start(SupervisorProcess(tmp_path / "supervisor", mosquitto.url, *flags))
        supervisor.api.loop(OVEN)
        history = start(open_history("", database))
        yield SimpleNamespace(
            mosquitto=mosquitto,
            influxd=influxd,
            supervisor=supervisor,
            link=link,
            agent=agent,
            history=history,
        )


class Operator(threading.Thread):
    """Sends one numbered setpoint after another, and notes the HTTP status of each."""

    def __init__(self, api):
        super().__init__(daemon=True)
        self.api, self.statuses, self.done = api, [], threading.Event()

    def run(self):
        while not self.done.wait(0.05):
            number = len(self.statuses)
            order = {"setpoint": 50 + number % 10 / 10, "reason": f"order {number}"}
            try:
                self.statuses.append(self.api.http.post(f"/loops/{OVEN}/operate", json=order).status_code)
            except httpx.TransportError:
                self.statuses.append(None)

    def see_one_applied(self):
        before = self.statuses.count(200)
        wait_until(lambda: self.statuses.count(200) > before, "a command to get through")


def inflict(plant, fault, seconds):
    if hasattr(plant.link, fault):
        getattr(plant.link, fault)()
        time.sleep(2 * seconds)  # often long enough for a command to be repeated
        plant.link.mend()
    else:
        getattr(plant, fault).kill()
        time.sleep(seconds)
        getattr(plant, fault).start()


def wreak_havoc(plant, operator):
    """Faults of different parts overlap. Now and then all is well, so that the next ones hit real traffic."""
    chance = random.Random(SEED)
    faults = list(Counter(FAULTS).elements())
    chance.shuffle(faults)
    assert len(faults) >= 50
    busy = {}
    with ThreadPoolExecutor(4) as pool:
        for number, fault in enumerate(faults, 1):
            part = "link" if hasattr(plant.link, fault) else fault
            if part in busy:
                busy[part].result()
            time.sleep(chance.uniform(0.05, 0.4))
            busy[part] = pool.submit(inflict, plant, fault, chance.uniform(0.1, 0.9))
            if number % 5 == 0:
                for repair in busy.values():
                    repair.result()
                operator.see_one_applied()


@pytest.mark.timeout(900)  # each start of the supervisor is slow on a busy machine
def test_nothing_is_lost_or_done_twice_and_control_never_stalls(plant):
    operator = Operator(plant.supervisor.api)
    operator.start()
    try:
        wreak_havoc(plant, operator)
    finally:
        operator.done.set()
        operator.join()
    history, calm = plant.history, time.time_ns()
    revision = plant.supervisor.api.loop(OVEN)["state"]["revision"]

    for loop in (OVEN, BATH):
        last = wait_until(lambda loop=loop: history.latest(calm, calm + 3600 * SECOND).get(loop), "a sample")
        whole = list(range(round(last.elapsed)))
        wait_until(
            lambda loop=loop, last=last, whole=whole: (
                history.samples(loop, 0, last.time).elapsed.tolist() == whole
            ),
            f"each sample of {loop}, once",
        )
        series = history.samples(loop, 0, last.time)
        assert set(series.mode) == {"auto"}
        assert np.diff(series.time).max() / SECOND < STALL
        trend = history.trend(loop, calm - 86400 * 30 * SECOND, calm + 3600 * SECOND)
        assert trend.output.high.max() >= series.output.max()
        assert trend.output.low.min() == series.output.min()

    # Every act raises the loop's revision and leaves an event, so the events must account for the revision.
    def acts():
        return [event for event in history.events(*ALL_TIME, OVEN, limit=10_000) if "order" in event.text]

    wait_until(
        lambda: len(acts()) >= revision - plant.supervisor.api.loop(BATH)["state"]["revision"], "events"
    )
    orders = [int(re.search(r"order (\d+)", event.text)[1]) for event in reversed(acts())]
    assert orders == sorted(set(orders)), "a command acted twice, or after a later one"
    assert set(orders) >= {number for number, status in enumerate(operator.statuses) if status == 200}
    # What was refused never acted. Only no reply (504) and a killed supervisor leave it open.
    assert {operator.statuses[number] for number in orders} <= {200, 504, None}
    print(
        f"{2 * len(whole)} samples, {len(orders)} acts of {Counter(operator.statuses)}, "
        f"longest gap {np.diff(series.time).max() / SECOND:.3f} s"
    )


def test_a_killed_agent_loses_no_more_than_the_stated_window(plant):
    chance, history, kills = random.Random(SEED), plant.history, []
    for _ in range(3):
        plant.link.cut()  # so that only the spool can save the last samples
        time.sleep(chance.uniform(1.5, 2.0))
        kills.append(time.time_ns())
        plant.agent.kill()
        plant.link.mend()
        plant.agent.start()
        wait_until(lambda: history.latest(kills[-1] + SECOND // 10, 2**63, OVEN), "the next run")
    window = (TELEMETRY_INTERVAL + 1 / SPEED + SCHEDULING) * SECOND

    def is_whole():
        series = history.samples(OVEN, *ALL_TIME)
        starts = np.flatnonzero(series.elapsed == 0)[1:]
        runs = np.split(series.elapsed, starts)
        return (
            len(starts) == len(kills)
            and all(run.tolist() == list(range(len(run))) for run in runs)
            and (kills - series.time[starts - 1] < window).all()
        )

    wait_until(is_whole, "each run from its start to its last moments")


def deal_faults(chance):
    """Return rounds in random order, each of one fault for every Pi or of one for the supervisor.

    The supervisor's come alone, since one that has lost its records cannot know what a Pi has lost too.
    """
    faults = chance.sample(list(OF_A_PI), len(OF_A_PI))
    rounds = [faults[first : first + PIS] for first in range(0, len(faults), PIS)]
    rounds += [[fault] for fault in OF_THE_SUPERVISOR]
    return chance.sample(rounds, len(rounds))


@pytest.mark.timeout(900)
def test_after_every_fault_all_is_as_it_was_asked_to_be_or_an_alarm_says_otherwise(tmp_path):
    chance = random.Random(SEED)
    with LedgeredSite(tmp_path, PIS) as site:
        for faults in deal_faults(chance):
            site.begin_anew(chance)
            print(time.strftime("%X"), "faults:", "; ".join(faults))
            if faults[0] in OF_THE_SUPERVISOR:
                alarms = site.suffer(OF_THE_SUPERVISOR[faults[0]])
            else:
                alarms = site.suffer_at_pis([OF_A_PI[fault] for fault in faults])
            print(time.strftime("%X"), "alarms:", alarms)
        site.begin_anew(chance)
