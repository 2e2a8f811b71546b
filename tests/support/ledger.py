"""A site of real processes, a ledger of what was asked of it, and an oracle that knows nothing of the fault.

The oracle looks at each loop at its device, at the supervisor and in the history. Whatever differs from the
ledger must be named by an alarm. Before each fault the alarm list is empty, so no old alarm can excuse it.
"""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from email.utils import parsedate_to_datetime

import numpy as np

from heatloop.history import open_history
from heatloop_edge.agent.local import LocalRequest, ask
from heatloop_edge.errors import HeatloopError
from heatloop_edge.protocol.topics import LoopId
from tests.support.agents import AgentProcess, simulated_loop
from tests.support.link_faults import WallClock
from tests.support.relay import Relay
from tests.support.services import Mosquitto
from tests.support.supervisors import SupervisorProcess
from tests.support.telemetry import SECOND

SPEED = 4  # An accelerated agent skips no tick, so a gap in its samples is a loss.
PATIENCE = 90.0  # s; on a quiet machine the slowest alarm takes 15 s
POLL = 0.4  # s between looks, which take the processor from what they wait for
CLOCK_TOLERANCE = 3600  # s; it is far above any delay, and far below the steps that the faults make
LIMIT = 180  # °C
WARM = 3  # °C; the plant rests at 0, so no deviation alarm can come to excuse a fault
POLICIES = ("off", "resume", "restart-step")
# A program for each power-fail policy that outlasts any test, and one that soon times out.
PROGRAMS = {
    policy: {"unit": "C", "power_fail": {"policy": policy}, "steps": [{"target": WARM, "soak": 86400}]}
    for policy in POLICIES
} | {"doomed": {"unit": "C", "steps": [{"target": WARM, "until": {"above": 100}, "timeout": 2}]}}


def in_parallel(work, *columns):
    with ThreadPoolExecutor(len(columns[0])) as pool:
        return list(pool.map(work, *columns))


def insist(find_problems, what):
    """Look until `find_problems()` finds none, or fail with those that are left."""
    deadline = time.monotonic() + PATIENCE
    while problems := find_problems():
        assert time.monotonic() < deadline, f"{what}: {problems}"
        time.sleep(POLL)


def essence(state):
    """Reduce a loop's state to what the ledger records."""
    program = state["program"]
    running = program["name"] if program and program["state"] == "running" else None
    return {
        "mode": state["mode"],
        "setpoint": state["setpoint"] if state["mode"] == "auto" and not running else None,
        "program": running,
        "kp": state["controller"]["kp"],
        "programs": sorted(state["programs"]),
        "limit": state["limits"]["max_temperature"],
        "trip": state["trip"],
    }


def differences(asked, state, where):
    found = essence(state)
    return [f"{key} is {found[key]} {where}, not {asked[key]}" for key in asked if found[key] != asked[key]]


class Pi(AgentProcess):
    """An agent with a clock and a link of its own. `asked` is its part of the ledger."""

    def __init__(self, folder, link):
        self.link, self.clock, self.clone = link, WallClock(folder / "clock"), None
        super().__init__(folder, link.url, self.sound_loops(), agent=folder.name, env=self.clock.env)
        self.settings["speed"] = SPEED
        self.id = f"{self.site}/{self.name}"
        self.asked = {loop: {"limit": LIMIT, "trip": None, "programs": []} for loop in self.sound_loops()}

    @staticmethod
    def sound_loops():
        return {loop: simulated_loop(limits={"max_temperature": LIMIT}) for loop in ("oven", "bath")}

    @property
    def is_running(self):
        return self.process.poll() is None

    def states(self):
        """Ask the device itself. There are none while no agent answers."""
        with suppress(HeatloopError):
            answer = ask(self.state_dir, LocalRequest())
            return {state.loop: state.model_dump(mode="json") for state in answer.states}
        return {}

    def start_program(self, name):
        """At the device, which works whatever has become of the supervisor."""
        for action in ({"kind": "operate", "mode": "off"}, {"kind": "start-program", "name": name}):
            ask(self.state_dir, LocalRequest(loop="oven", action=action))
        self.asked["oven"] |= {"mode": "auto", "setpoint": None, "program": name}

    def await_saving(self):
        def unsaved():
            with suppress(FileNotFoundError):
                loops = json.loads((self.state_dir / "state.json").read_text())["loops"]
                return [
                    problem
                    for name, saved in loops.items()
                    for problem in differences(
                        self.asked[name], saved | saved["setup"] | self._as_running(name, saved), "on disk"
                    )
                ]
            return ["there is no file"]

        insist(unsaved, f"{self.id} does not save")

    def _as_running(self, loop, saved):
        """Give the fields of a state that a saved loop lacks, or has in another form."""
        program = saved["firing"] and saved["firing"] | {"state": "running"}
        return {"program": program, "limits": self.settings["loops"][loop]["limits"]}

    def repair(self):
        """Undo every fault that a Pi can have, and restart it."""
        for agent in filter(None, (self.clone, self)):
            agent.stop()
        self.clone = None
        self.clock.set(0)
        self.settings["loops"] = self.sound_loops()
        for asked in self.asked.values():
            asked["limit"] = LIMIT
        self.start()

    def __exit__(self, *_):
        for agent in filter(None, (self.clone, self)):
            agent.kill()


class SupervisorWithClock(SupervisorProcess):
    def __init__(self, folder, mqtt_url):
        super().__init__(folder, mqtt_url)
        self.clock = WallClock(folder / "clock")

    def command(self):
        return ["env", f"PYTHONPATH={self.clock.env['PYTHONPATH']}", *super().command()]

    def skew(self):
        """Say by how many seconds its clock is ahead."""
        date = self.api.http.get(f"{self.url}/healthz").headers["date"]
        return parsedate_to_datetime(date).timestamp() - time.time()


class LedgeredSite(ExitStack):
    def __init__(self, folder, size):
        super().__init__()
        self._folder, self._size = folder, size
        self._calm_since = 0  # ns; the history must be whole from here on
        self._orders = set()  # The audit must hold these reasons, which are those of the latest orders.

    def __enter__(self):
        with ExitStack() as stack:
            start = stack.enter_context
            self.broker = start(Mosquitto(self._folder / "broker"))
            links = [start(Relay(self.broker.port)) for _ in range(self._size)]
            self.pis = [start(Pi(self._folder / f"pi-{n}", link)) for n, link in enumerate(links, 1)]
            self.supervisor = start(SupervisorWithClock(self._folder / "supervisor", self.broker.url))
            self.api = self.supervisor.api
            self.push(stack.pop_all())
        return self

    def begin_anew(self, chance):
        """Give every loop new orders, and acknowledge, until all is as asked and no alarm is listed."""
        self._orders.clear()
        plans = [{loop: _plan(loop, chance) for loop in pi.asked} for pi in self.pis]
        in_parallel(self._give_orders, self.pis, plans)
        self._calm_since = since = time.time_ns()

        def unrest():
            problems = self._find_differences(since)
            self.api.post("/alarms/acknowledge")
            return problems or [(each["source"], each["code"], each["text"]) for each in self._alarms()]

        insist(unrest, "the site does not come to rest")

    def suffer(self, fault):
        """Strike the supervisor, judge the outcome, and mend."""
        fault(self)
        excuses = self._judge()
        self.supervisor.clock.set(0)
        return excuses

    def suffer_at_pis(self, faults):
        """Strike each Pi with a fault of its own, judge the outcome, and mend."""
        victims = self.pis[: len(faults)]
        in_parallel(lambda fault, pi: fault(self, pi), faults, victims)
        excuses = self._judge()
        in_parallel(Pi.repair, victims)
        return excuses

    def _judge(self):
        """Wait until all is as asked or named by an alarm. Return the alarms that name what is not."""
        since, excuses = time.time_ns(), set()

        def silent():
            problems, alarms = self._find_differences(since), self._telling_alarms()
            excuses.clear()
            for source in list(problems):
                agent = "/".join(source.split("/")[:2])
                if named := {alarm for alarm in alarms if alarm[0] in (source, agent)}:
                    excuses.update(named)
                    del problems[source]
            return problems

        insist(silent, "no alarm says that")
        return sorted(excuses)

    def _alarms(self):
        """These are active or unacknowledged."""
        return self.api.get("/alarms")["items"]

    def _telling_alarms(self):
        """An outage that is over explains nothing, or a slow restart would excuse all that it has lost."""
        over = {("supervisor", "broker"), *((pi.id, "offline") for pi in self.pis if pi.is_running)}
        return {(each["source"], each["code"]) for each in self._alarms()} - over

    def _find_differences(self, since):
        """Return what is not as asked, by source. Each loop must have been sampled after `since`."""
        with open_history(self.supervisor.state_dir) as history:
            found = {"supervisor": self._of_supervisor()}
            for pi in self.pis:
                states = pi.states()
                found[pi.id] = ["a second agent has its name"] if pi.clone else []
                for name in pi.asked:
                    id = f"{pi.id}/{name}"
                    problems = self._of_loop(id, pi.asked[name], states.get(name))
                    found[id] = problems or self._of_history(history, id, since)
        return {source: problems for source, problems in found.items() if problems}

    def _of_supervisor(self):
        lost = self._orders - {entry["reason"] for entry in self.api.get("/audit", action="operate")}
        skew = self.supervisor.skew()
        problems = [f"the audit lacks {len(lost)} orders"] if lost else []
        return problems + ([f"its clock is off by {skew:.0f} s"] if abs(skew) > CLOCK_TOLERANCE else [])

    def _of_loop(self, id, asked, state):
        if state is None:
            return ["nothing controls it"]
        if problems := differences(asked, state, "at the device"):
            return problems
        shown = self.api.http.get(f"/loops/{id}").json()
        if not shown.get("online") or shown["state"]["run"] != state["run"]:
            return ["the supervisor does not see it"]
        return differences(asked, shown["state"], "at the supervisor")

    def _of_history(self, history, id, since):
        series = history.samples(LoopId.parse(id), self._calm_since, time.time_ns() + SECOND)
        if not len(series) or series.time[-1] < since:
            return ["its history has no new sample"]
        # A kill may cost a run its last samples, but none may be missing within a run.
        is_next = (np.diff(series.elapsed) == 1) | (series.elapsed[1:] == 0)
        return [f"its history has a gap after {at:g} s" for at in series.elapsed[:-1][~is_next]]

    def _give_orders(self, pi, plans):
        for name, (kp, setpoint, program) in plans.items():
            path, asked = f"/loops/{pi.id}/{name}", pi.asked[name]
            shown = self._await_present_run(pi, name)
            if shown["trip"]:
                self._order("POST", f"{path}/reset")
            if (f"{pi.id}/{name}", "setup-lost") in self._telling_alarms():
                self._order("POST", f"{path}/reinstate")
            if name == "oven" and not asked["programs"]:
                for each, steps in PROGRAMS.items():
                    self._order("PUT", f"{path}/programs/{each}", program=steps)
                asked["programs"] = sorted(PROGRAMS)
            self._order("POST", f"{path}/tuning", controller={"kind": "pid", "period": 1, "kp": kp, "ti": 60})
            reason, mode = f"{path} at {time.time_ns()}", "auto" if setpoint else "off"
            self._order("POST", f"{path}/operate", mode=mode, setpoint=setpoint, reason=reason)
            self._orders.add(reason)
            asked |= {"mode": mode, "setpoint": setpoint, "program": program, "kp": kp}
            if program:
                self._order("POST", f"{path}/programs/{program}/start")
                asked["setpoint"] = None
        pi.await_saving()

    def _await_present_run(self, pi, loop):
        def unseen():
            state, shown = pi.states().get(loop), self.api.http.get(f"/loops/{pi.id}/{loop}").json()
            return not (state and shown.get("online") and shown["state"]["run"] == state["run"]) and shown

        insist(unseen, f"{pi.id}/{loop} is not seen")
        return pi.states()[loop]

    def _order(self, method, path, **body):
        """An order is refused for a while after a clone has gone, so the operator tries again."""

        def refusal():
            response = self.api.http.request(method, path, json=body)
            return response.is_error and response.text

        insist(refusal, f"{path} is refused")


def _plan(loop, chance):
    """Choose a gain, a setpoint or else off, and perhaps a program that takes over."""
    kp, setpoint = round(chance.uniform(2.5, 2.99), 2), WARM + chance.randrange(-10, 10) / 10
    if loop == "oven":
        return kp, setpoint, chance.choice((None, *POLICIES))
    return kp, chance.choice((None, setpoint, setpoint)), None
