"""Real loops stop, wait and fail, and the supervisor's alarms follow their states."""

from itertools import combinations

import pytest

from heatloop.fleet.alarms import conditions
from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.audit import Audit
from heatloop.fleet.database import Database
from heatloop_edge.agent.clock import Clock
from heatloop_edge.agent.runner import Runner
from heatloop_edge.devices import Device, DeviceError, Reading
from heatloop_edge.loop import Ports
from heatloop_edge.protocol import stops
from tests.support.rigs import Rig

AUTO = {"mode": "auto", "setpoint": 50}
SOAK = {"target": 50, "soak": 3600}


def firing(*steps, **settings):
    return Rig(programs={"cure": {"unit": "C", "steps": steps}}, start={"program": "cure"}, **settings)


def as_released(state):
    """The first release has no features, and no alarm for a stop."""
    alarms = {code: text for code, text in state.alarms.items() if code not in vars(stops).values()}
    return state.model_copy(update={"features": (), "alarms": alarms})


@pytest.fixture(params=[lambda state: state, as_released], ids=["this agent", "released agent"])
def report(request):
    return request.param


def found(rig, report=lambda state: state):
    return dict(conditions.of_state(report(rig.loop.state()), 1.0))


def test_a_program_that_times_out_raises_a_high_alarm_until_it_is_started_again(report):
    rig = firing({"target": 50, "until": {"above": 99}, "timeout": 60})
    rig.run(100)
    for _ in range(2):
        [(code, alarm)] = found(rig, report).items()
        assert (code, alarm.priority, alarm.on_delay) == ("edge:program-aborted", "high", 0)
        assert "cure was aborted at step 1: step 1 waited over 60 s" in alarm.text
        rig.restart(5)
    rig.do("start-program", name="cure")
    assert found(rig, report) == {}


def test_a_program_that_a_restart_aborts_raises_one_high_alarm(report):
    rig = firing(SOAK)
    rig.run(10)
    rig.restart(5)
    [alarm] = found(rig, report).values()
    assert (alarm.priority, "cure" in alarm.text, "restarted" in alarm.text) == ("high", True, True)


def test_a_program_that_waits_for_the_operator_says_so_until_it_is_resumed(report):
    rig = firing({"target": 30, "pause": True}, SOAK)
    rig.run(10)
    assert list(found(rig, report)) == ["edge:program-waits"]
    rig.do("steer-program", move="resume")
    assert found(rig, report) == {}


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("steer-program", {"move": "stop"}),
        ("steer-program", {"move": "pause"}),
        ("steer-program", {"move": "skip"}),
        ("operate", {"mode": "off"}),
        ("operate", {"mode": "auto"}),
    ],
)
def test_what_an_operator_does_to_a_program_is_no_alarm(report, kind, fields):
    rig = firing(SOAK)
    rig.run(10)
    rig.do(kind, **fields)
    rig.run(5)
    assert found(rig, report) == {}


@pytest.mark.parametrize("start", [AUTO, {"mode": "manual", "input": 30}])
@pytest.mark.parametrize(("outage", "is_known"), [(601, True), (5, False)])
def test_a_loop_that_comes_back_off_says_so_until_its_mode_is_set(start, outage, is_known):
    rig = Rig(start=start)
    rig.restart(outage, is_known)
    rig.do("store-program", name="cure", program={"unit": "C", "steps": [SOAK]})
    rig.restart(5)
    assert f"It was in {start['mode']}, and stays off" in found(rig)["edge:stays-off"].text
    rig.do("operate", mode="off")
    assert found(rig) == {}


@pytest.mark.parametrize("start", [AUTO, {}])
def test_a_loop_that_comes_back_as_it_was_is_no_alarm(start):
    rig = Rig(start=start)
    rig.restart(5)
    assert found(rig) == {}


def test_a_setpoint_that_new_limits_forbid_is_named():
    rig = Rig(start=AUTO)
    rig.restart(5, start={}, limits={"max_temperature": 45})
    assert "50 °C is not below limits.max_temperature" in found(rig)["edge:stays-off"].text


def test_pushed_gains_that_give_way_to_the_files_raise_an_alarm():
    rig = Rig(start=AUTO)
    rig.do("tune", controller={"kind": "pid", "period": 1, "kp": 9})
    memory = rig.loop.save()
    faster = Rig(period=0.5).loop
    faster.restore(memory.model_copy(update={"configured": faster.save().configured}))
    faster.resume(memory, 5)
    assert (faster.mode, list(faster.alarms())) == ("auto", ["setting-dropped"])


@pytest.mark.parametrize(
    ("end", "codes"),
    [
        (lambda rig: rig.run(100), ["edge:experiment-aborted"]),
        (lambda rig: rig.restart(5), ["edge:experiment-aborted"]),
        (lambda rig: rig.do("end-experiment"), []),
    ],
    ids=["its time runs out", "a restart", "an operator"],
)
def test_an_experiment_that_aborts_by_itself_raises_an_alarm(end, codes):
    rig = Rig()
    rig.run(2)
    rig.do("start-experiment", experiment={"kind": "step", "end": 50, "max_duration": 20})
    rig.run(5)
    end(rig)
    assert list(found(rig)) == codes


def test_a_weak_response_in_an_experiment_waits_for_its_abort(report):
    rig = Rig()
    rig.run(2)
    rig.do("start-experiment", experiment={"kind": "step", "end": 50, "max_duration": 20})
    assert list(conditions.of_state(report(rig.loop.state(**{"weak-response": "Slow."})), 1.0)) == []


@pytest.mark.parametrize("rule", [{"action": "off"}, {"action": "setpoint", "setpoint": 30}])
def test_a_fallback_is_still_an_alarm_when_the_supervisor_is_back(rule):
    rig = firing(SOAK, supervisor_lost=rule)
    rig.run(5)
    rig.loop.lose_supervisor()
    [(code, alarm)] = found(rig).items()
    assert (code, "cure was aborted" in alarm.text) == ("edge:supervisor-lost", True)


class Bench(Clock, Device):
    """A runner on a device that can fail, with the supervisor's alarms looking at it every second."""

    now, fault = 0, None

    def __init__(self, folder, report):
        super().__init__()
        self.rig = firing(SOAK, ports=Ports(signals=("door",)), interlocks=[{"signal": "door"}])
        self.runner, self.report = Runner(self.rig.loop, self, self, lambda: None), report
        self.database = Database(folder)
        self.alarms = Alarms(self.database, Audit(self.database))

    def uptime(self):
        return self.now

    def open(self):
        if self.fault == "device":
            raise DeviceError("unplugged")

    def read(self, now):
        self.open()
        value, fault = (None, "unplugged") if self.fault else (self.rig.plant.measure(), None)
        return Reading(value, fault, {"door": 1.0})

    def write(self, input=0.0, outputs=None):
        self.rig.plant.step(input)

    off = close = write

    def run(self, seconds, fault=None):
        """Return every alarm that has been raised so far."""
        self.fault = fault
        for self.now in range(self.now + 1, self.now + 1 + seconds):  # noqa: B020
            self.runner.deadline = self.now
            self.runner._tick(self.now)
            present = conditions.of_state(self.report(self.runner.state("run")), 1.0)
            self.alarms.update({("oven", code): each for code, each in present}, lambda _: True, self.now)
        return self.alarms.listed()


@pytest.fixture
def bench(tmp_path, report):
    bench = Bench(tmp_path, report)
    bench.run(10)
    yield bench
    bench.database.close()


@pytest.mark.parametrize("fault", ["sensor", "device"])
def test_an_unplugged_part_raises_one_alarm_from_the_fault_to_the_reset(bench, fault):
    bench.run(200, fault)
    bench.run(3)
    bench.rig.do("reset-trip")
    [alarm] = bench.run(200)
    assert (alarm.code, alarm.priority, alarm.state) == ("trip", "high", "returned")
    assert "unplugged" in alarm.text and "cure was aborted" in alarm.text


@pytest.mark.parametrize("fault", ["sensor", "device"])
def test_a_fault_that_comes_and_goes_raises_one_alarm(bench, fault):
    for _ in range(10):
        bench.run(1, fault)
        alarms = bench.run(15)
    assert [(each.code, "unplugged" in each.text) for each in alarms] == [("edge:reading-skipped", True)]


def test_a_device_that_is_lost_after_another_trip_is_a_cause_of_its_own(bench):
    bench.rig.loop.latch(conditions.Trip(code="stuck-output", reason="It heats by itself."))
    assert {each.code for each in bench.run(200, "device")} == {"trip", "edge:device"}


def test_alarms_never_all_give_way_to_each_other():
    causes = list(conditions._EXPLAINS)
    for count in range(1, len(causes) + 1):
        for codes in combinations(causes, count):
            assert list(conditions.of_edge(dict.fromkeys(codes, ""))), codes
