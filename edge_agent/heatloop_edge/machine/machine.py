"""A machine: a loop with no heater of its own, whose mode and setpoint its zones follow.

Modes, programs, the journal and what is saved are those of any loop. A machine and its zones call each other,
so together they are for one thread at a time. Its temperatures are its zones' in °C, less their offsets.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from statistics import fmean

from heatloop_edge.control import Law
from heatloop_edge.devices.device import Reading
from heatloop_edge.errors import InputError
from heatloop_edge.experiments import JointRun, ZoneOutset
from heatloop_edge.loop.coupling import SignalBus
from heatloop_edge.loop.journal import FIRST_START, LOCAL, MAX_TEXT, Origin
from heatloop_edge.loop.loop import RESTARTED, Loop, Snapshot, experiment_aborted, severity_of
from heatloop_edge.loop.memory import SavedLoop, SavedMachine
from heatloop_edge.loop.modes import AUTO, Trigger
from heatloop_edge.loop.settings import LoopSettings, Ports, RunSettings
from heatloop_edge.machine.coordinator import Coordinator, HeaterAccount
from heatloop_edge.machine.settings import MachineSettings
from heatloop_edge.machine.staggering import stagger
from heatloop_edge.machine.zone import Zone, ZoneOrder
from heatloop_edge.programs import ProgramRun
from heatloop_edge.programs.run import Goal
from heatloop_edge.protocol import commands, machines, stops
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.experiments import HeatUpSpec
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.machines import Level, MachineStatus
from heatloop_edge.protocol.programs import TEMPERATURE
from heatloop_edge.protocol.runs import RunSetup
from heatloop_edge.protocol.state import LoopState, Trip
from heatloop_edge.protocol.telemetry import Sample


class Machine(Loop):
    _table = "machines"

    def __init__(
        self,
        name: str,
        settings: MachineSettings,
        zones: Sequence[Zone],
        board: SignalBus | None = None,
        label: Callable[[], int] | None = None,
    ) -> None:
        """The zones must be on `board`, and boot after this and before the machine."""
        self.config, self.zones = settings, {zone.name: zone for zone in zones}
        self._offsets = dict.fromkeys(self.zones, 0.0) | settings.offsets
        watts = [zone.settings.watts for zone in zones]
        own = LoopSettings.model_construct(
            period=min(zone.settings.period for zone in zones),
            limits=self._limits_for(self._offsets, f"machines.{name}.offsets"),
            watts=sum(filter(None, watts)) if all(watts) else None,
            **{key: getattr(settings, key) for key in RunSettings.model_fields},
        )
        outputs = tuple(dict.fromkeys(each for zone in zones for each in zone.ports.outputs))
        super().__init__(name, own, Ports(outputs=outputs, has_actuator=False), board, label)
        # A budget that carries every zone at once holds none back, so their drivers keep their own timing.
        budget = settings.max_watts if (settings.max_watts or math.inf) < (own.watts or 0.0) else None
        self._accounts = _open_accounts(zones, settings.cycle, is_staggered=budget is not None)
        self.coordinator = Coordinator(list(self._accounts.values()), budget, settings.spread)
        for zone in zones:
            zone.join(
                self, self._accounts[zone.name], tuple(each for each in self.zones if each != zone.name)
            )
        self._level: Level = "normal"
        self._boost_left = self._drying_left = 0.0  # s
        self._dry: set[str] = set()  # These zones have been seen too hot to be damp since the start.
        self._test: JointRun | None = None
        self._is_leading = False
        self._ticked_at: float | None = None

    # What can be read.

    @property
    def is_ready(self) -> bool:
        setpoint, temperatures = self._working_setpoint(), self._temperatures()
        return (
            setpoint is not None
            and not self._left_out()
            and len(temperatures) == len(self.zones)
            and all(abs(each - setpoint) <= self.config.band for each in temperatures)
        )

    def _counted(self) -> list[Zone]:
        """The zones that a program waits for. One that has tripped is left out if the machine goes on."""
        return [zone for zone in self.zones.values() if not zone.trip or self.config.on_trip == "stop"]

    def _temperatures(self) -> list[float]:
        readings = ((zone.measurement, self._offsets[zone.name]) for zone in self._counted())
        return [reading - offset for reading, offset in readings if reading is not None]

    def _left_out(self) -> tuple[str, ...]:
        return tuple(name for name, zone in self.zones.items() if self._is_leading and zone.order is None)

    def _working_setpoint(self) -> float | None:
        """Return what the zones are to hold now, before their offsets."""
        if (run := self.program) and run.position.setpoint is None and not run.position.entered:
            return self.coordinator.setpoint  # Until its first tick, a program leaves the zones as they are.
        setpoint = self._demanded_setpoint({}) if self.mode == "auto" else None
        if setpoint is not None and self._level == "standby" and self.config.standby is not None:
            return min(setpoint, self.config.standby)
        if setpoint is not None and self._level == "boost" and self.config.boost:
            return setpoint + self.config.boost
        return setpoint

    def alarms(self) -> dict[str, str]:
        alarms = super().alarms()
        if stops.OUT_OF_REACH in alarms:
            alarms[stops.OUT_OF_REACH] += " Its zones are using all that max_watts allows."
        if out := self._left_out():
            alarms[machines.ZONE_OUT] = (
                f"It runs without {', '.join(out)}. To bring a zone back, reset any trip and set it to auto."
            )
        return alarms

    def state(self, run: str = "local", uptime: float = 0.0, **alarms: str) -> LoopState:
        status = MachineStatus(
            offsets=self._offsets,
            level=self._level,
            is_ready=self.is_ready,
            **self.config.model_dump(include={"zones", "standby", "boost", "max_watts", "spread"}),
        )
        experiment = self._test.status() if self._test else self._last_experiment
        state = super().state(run, uptime, **alarms)
        return state.model_copy(update={"machine": status, "experiment": experiment})

    def snapshot(self) -> Snapshot:
        return super().snapshot()._replace(is_counting_down=bool(self.program or self._test))

    def fingerprint(self) -> Hashable:
        return super().fingerprint(), self.is_ready, self._left_out(), self._test and self._test.phase

    def _run_setup(self) -> RunSetup:
        zones = {name: zone.run_zone(self._offsets[name]) for name, zone in self.zones.items()}
        return RunSetup(title=self.settings.title, period=self.settings.period, zones=zones)

    # One period.

    def tick(self, now: float, reading: Reading) -> Sample:
        """Move the program or the test on, and give the zones their orders. It has no reading of its own."""
        holds = (f"zone {name}: {zone.held}" for name, zone in self.zones.items() if zone.held)
        self._inputs.held = next(holds, None)
        if self._programmer.start_if_due(self._inputs.held):
            self._transition("start program")
        time = 0.0 if self._ticked_at is None else now - self._ticked_at
        self._now, self._ticked_at, timestamp = now, now, self.journal.timestamp()
        temperatures = self._temperatures()
        self._measurement = fmean(temperatures) if temperatures else None
        if self._test and self._inputs.held:
            self._abort_test(self._inputs.held)
        if temperatures and len(temperatures) == len(self._counted()):
            if self._test:
                self._advance_test(self._test, timestamp)
            if run := self.program:
                signals = self._coupling.gather(now, {}, None, run)
                self._advance_program(run, _deciding_temperature(run, temperatures), signals)
        self._count_down(time)
        self._lead()
        if len(self._left_out()) == len(self.zones):
            self.switch_off("none of its zones follows it")
            self._give_notice(stops.STAYS_OFF, "It has switched off: none of its zones follows it any more.")
        self._watch_budget(temperatures)
        self._coupling.post(now, self.protection.stale_after, {}, self._measurement, None)
        return self._sample(timestamp, temperatures)

    def _count_down(self, time: float) -> None:
        self._boost_left -= time
        if self._level == "boost" and self._boost_left <= 0:
            self._level = "normal"
            self.journal.change(
                "operate", f"level normal: the boost has had its {self.config.boost_time:g} s"
            )
        if self._working_setpoint() is not None and not self._inputs.held:
            self._drying_left -= time

    def _watch_budget(self, temperatures: Sequence[float]) -> None:
        """Zones that are held back raise no alarm, so the machine says when its budget is too small."""
        setpoint = self._working_setpoint()
        if setpoint is None or not self.coordinator.is_short:
            self._stall.rest()
        elif temperatures:
            coldest = min(temperatures)
            goal = (self.program and self.program.goal(coldest)) or Goal(setpoint, self.config.band)
            self._stall.watch(self._now, coldest, self.limits.max_input, 1, goal, is_weak=False)

    def _sample(self, timestamp: int, temperatures: Sequence[float]) -> Sample:
        accounts = self._accounts.values()
        extras = dict(self._extras({}) or {})
        if total := self.settings.watts:
            extras[machines.WATTS] = sum(each.watts * each.duty for each in accounts)
            self._input = 100 * extras[machines.WATTS] / total
        else:
            self._input = 100 * fmean(each.duty for each in accounts)
        if temperatures:
            extras[machines.SPREAD] = max(temperatures) - min(temperatures)
        setpoint = self._working_setpoint()
        setpoint = self._setpoint if setpoint is None else setpoint
        return Sample(
            self.name, timestamp, self._now, self.mode, self._measurement, self._input, setpoint, extras
        )

    def _lead(self, resuming_without: Sequence[str] | None = None) -> None:
        """Bring the zones in line with the machine. All that can come along do so when it starts."""
        is_starting, self._is_leading = not self._is_leading, self.mode != "off"
        self.coordinator.setpoint, self._outputs = self._working_setpoint(), self._wanted_outputs()
        if is_starting and self.config.soft_start:
            self._drying_left, self._dry = self.config.soft_start.time, set()
        for name, zone in self.zones.items() if self._is_leading else ():
            self._accounts[name].offset = self._offsets[name]
            if zone.order or (is_starting and not zone.trip and name not in (resuming_without or ())):
                zone.obey(self._order_for(zone), is_resuming=resuming_without is not None)

    def _order_for(self, zone: Zone) -> ZoneOrder:
        if self._test:
            return ZoneOrder(input=self._test.levels[zone.name])
        setpoint, offset, run = self.coordinator.setpoint, self._offsets[zone.name], self.program
        soft = self.config.soft_start
        if soft and zone.measurement is not None and zone.measurement >= soft.below:
            self._dry.add(zone.name)
        return ZoneOrder(
            None if setpoint is None else setpoint + offset,
            preview=(lambda ahead: run.preview(ahead) + offset)
            if run and run.position.setpoint is not None
            else None,
            outputs={name: level for name, level in self._outputs.items() if name in zone.ports.outputs},
            most_duty=soft.output / 100
            if soft and self._drying_left > 0 and zone.name not in self._dry
            else 1,
        )

    # What its zones tell it.

    def require_idle(self, zone: str) -> None:
        """Raise InputError unless a zone may be run alone."""
        if self._trip:
            raise InputError(f"its machine, {self.name}, is tripped and needs a reset: {self._trip.reason}")
        if self.mode != "off":
            raise InputError(
                f"{zone} is a zone of {self.name}, which is running: change the machine's setpoint or the "
                "zone's offset, or switch the machine off first. The zone itself takes only off and auto"
            )

    def take_back(self, zone: str) -> bool:
        """Have a zone follow the machine again. Return False if the machine is not in auto."""
        if self.mode == "auto":
            self.zones[zone].require_free(needs_law=True)
            self.zones[zone].obey(self._order_for(self.zones[zone]))
        return self.mode == "auto"

    def note_zone_off(self, zone: str) -> None:
        why = f"its zone {zone} was switched off"
        self._programmer.drop_start(why)
        self._abort_test(why)
        if stops.STAYS_OFF in self._notices:  # It may be waiting to resume, which a new revision prevents.
            self.journal.change("operate", why)

    def note_zone_trip(self, zone: str, trip: Trip) -> None:
        if self.config.on_trip == "stop":
            reason = f"Its zone {zone} tripped ({trip.code}): {trip.reason}"
            self.latch(Trip(code=machines.ZONE_TRIP, reason=reason[:MAX_TEXT]))
        else:
            self._abort_test(f"its zone {zone} tripped: {trip.code}")

    # Commands.

    def apply(self, action: commands.Action, origin: Origin = LOCAL, law: Law | None = None) -> None:
        if isinstance(action, commands.Tune | commands.EndTrial | commands.SetFollow):
            raise InputError(f"{self.name} is a machine: only its zones have controllers")
        if isinstance(action, commands.SetMachine):
            self._set_machine(action, origin)
        else:
            super().apply(action, origin, law)
        self._lead()

    def _operate(self, action: commands.Operate, origin: Origin) -> None:
        if action.mode == "manual" or action.input is not None:
            raise InputError(
                f"{self.name} is a machine, with no manual mode: switch it off, and set its zones"
            )
        super()._operate(action, origin)
        if action.mode or self._level == "boost":
            self._level = "normal"
        # The first start of a machine that is to be off leaves its zones to their own `start`.
        if action.mode == "off" and origin is not FIRST_START:
            self._release_zones("the machine was switched off")

    def _set_machine(self, action: commands.SetMachine, origin: Origin) -> None:
        level = action.level or self._level
        if unknown := action.offsets.keys() - self.zones:
            raise InputError(f"{self.name} has no zone {min(unknown)!r}; it has {', '.join(self.zones)}")
        if action.offsets or level != "normal":
            self._require("adjust")
        if action.level and level != "normal":
            if getattr(self.config, level) is None:
                raise InputError(f"it has no {level}: set machines.{self.name}.{level} in its config file")
            if self.mode != "auto":
                raise InputError(f"{level} needs a machine that is in auto")
        offsets = self._offsets | action.offsets
        limits, boost = self._limits_for(offsets, "offsets"), self.config.boost if level == "boost" else None
        for what, setpoint in (
            ("the setpoint", self._setpoint),
            ("with boost, the setpoint", boost and (self._setpoint or 0.0) + boost),
            ("supervisor_lost.setpoint", self.settings.supervisor_lost.setpoint),
        ):
            if setpoint is not None and (problem := self._setpoint_problem(setpoint, offsets)):
                raise InputError(f"{what} {problem}")
        self._offsets, self.limits, self._level = offsets, limits, level
        changes = [f"offset of {name} {offset:g} K" for name, offset in action.offsets.items()]
        if action.level:
            self._boost_left = self.config.boost_time
            changes.insert(0, f"level {level}")
        self.journal.change("operate", ", ".join(changes), origin=origin)

    def _limits_for(self, offsets: Mapping[str, float], setting: str) -> Limits:
        """Return the limits on the machine's setpoint that keep every zone within its own."""
        pairs = [(zone.limits, offsets[name]) for name, zone in self.zones.items()]
        most = min(limits.max_temperature - offset for limits, offset in pairs)
        least = max(limits.min_temperature - offset for limits, offset in pairs)
        if least >= most:
            raise InputError(f"{setting}: no setpoint would be within the limits of every zone")
        highest = (each.max_setpoint - offset for each, offset in pairs if each.max_setpoint is not None)
        max_setpoint = min((each for each in highest if each < most), default=None)
        table = {"max_temperature": most, "min_temperature": least, "max_setpoint": max_setpoint}
        return parse(Limits, table, setting)

    def _setpoint_problem(self, setpoint: float, offsets: Mapping[str, float] | None = None) -> str | None:
        for name, offset in (offsets or self._offsets).items():
            if problem := self.zones[name].limits.setpoint_problem(setpoint + offset):
                return f"{problem}, in zone {name}" + (f" with its offset of {offset:g} K" if offset else "")
        return None

    def _require_law(self) -> None:
        """Each zone that would come along needs a controller, and nothing of its own under way."""
        if not self._counted():
            raise InputError("every zone is tripped: reset the machine")
        for zone in () if self.mode == "auto" else self._counted():
            with _naming_zone(zone):
                zone.require_free(needs_law=True)

    def _require_start(self) -> None:
        super()._require_start()
        self._require_zones(self._counted())

    def _require_zones(self, zones: Sequence[Zone]) -> None:
        if out := [zone.name for zone in zones if zone.name in self._left_out()]:
            raise InputError(f"its zone {out[0]} is off: set that to auto first")

    def _transition(self, trigger: Trigger) -> None:
        super()._transition(trigger)
        if self._state is not AUTO:
            self._level = "normal"

    def switch_off(self, why: str) -> None:
        super().switch_off(why)
        self._is_leading, self.coordinator.setpoint = False, None
        for zone in self.zones.values():
            if zone.order:
                zone.release(why)

    def _release_zones(self, why: str) -> None:
        for zone in self.zones.values():
            zone.release(why)

    def latch(self, trip: Trip) -> None:
        super().latch(trip)
        self._release_zones(f"the machine tripped: {trip.code}")

    def _reset(self, origin: Origin) -> None:
        tripped = [zone for zone in self.zones.values() if zone.trip]
        if not tripped:
            self._require("reset")
        for zone in tripped:
            with _naming_zone(zone):
                zone.require_resettable()
        for zone in tripped:
            zone.apply(commands.ResetTrip(), origin)
        if self._trip:
            self._transition("reset")
            self._trip = None
        self.journal.change(
            "reset", f"trip reset: {', '.join(z.name for z in tripped) or self.name}", origin=origin
        )

    def _accept_plant(self, origin: Origin) -> None:
        if blind := [name for name, zone in self.zones.items() if zone.measurement is None]:
            raise InputError(f"zone {blind[0]}: there is no good reading")
        for zone in self.zones.values():
            with _naming_zone(zone):
                zone.apply(commands.AcceptPlant(), origin)
        self.journal.change("accept", "its zones are accepted as they now are", origin=origin)
        is_cleared = not any(zone.trip for zone in self.zones.values())
        if is_cleared and self._trip and self._trip.code == machines.ZONE_TRIP:
            self._reset(origin)

    def lose_supervisor(self) -> None:
        super().lose_supervisor()
        rule = self.settings.supervisor_lost
        if rule.action == "hold":
            return
        if self._level == "boost":
            self._level = "normal"
        self._lead()
        for zone in self.zones.values():
            if zone.order is None:
                zone.release_with_notice(stops.SUPERVISOR_LOST, rule.why)

    def _can_fall_back(self) -> bool:
        return self._test is None

    # The heat-up test.

    def _start_experiment(self, action: commands.StartExperiment, origin: Origin) -> None:
        spec = action.experiment
        if not isinstance(spec, HeatUpSpec):
            raise InputError(
                f"a machine runs only the heat-up test: run a {spec.kind} test on one of its zones"
            )
        self._require("start output test")
        self._require_zones(list(self.zones.values()))
        outsets = {}
        for name, zone in self.zones.items():
            with _naming_zone(zone):
                zone.require_free(needs_law=False)
                watts = (
                    zone.settings.watts
                    and zone.settings.watts * zone.limits.max_input / zone.ports.full_input
                )
                outsets[name] = ZoneOutset(zone.outset(), self._offsets[name], watts)
        config = self.config
        self._test = JointRun(
            origin.id, spec, outsets, self.journal.timestamp(), config.max_watts, config.spread
        )
        self._before_experiment = self.operation
        self._transition("start output test")
        self.journal.change("experiment", f"{spec.kind} started", origin=origin)

    def _advance_test(self, test: JointRun, timestamp: int) -> None:
        readings = {name: zone.measurement or 0.0 for name, zone in self.zones.items()}
        test.advance(self._now, readings, {name: zone.input for name, zone in self.zones.items()}, timestamp)
        if test.outcome == "aborted":
            self._abort_test(test.reason)
        elif test.outcome:
            self._finish_test(test)

    def _end_experiment(self, action: commands.EndExperiment, origin: Origin) -> None:
        self._require("end experiment")
        assert self._test
        if action.enough:
            self._test.end("done", "its data suffice", self.journal.timestamp())
        else:
            self._test.end("aborted", f"by {origin.author or 'request'}", self.journal.timestamp())
        self._finish_test(self._test, origin)

    def _abort_test(self, why: str) -> None:
        if test := self._test:
            self.switch_off(why)
            self._give_notice(stops.EXPERIMENT_ABORTED, experiment_aborted(test.spec, why, "off"))

    def _finish_test(self, test: JointRun, origin: Origin | None = None) -> None:
        """Only a test that is done goes back to auto, since an aborted one may have found swapped sensors."""
        self._record_test_end(test, origin)
        if test.outcome == "done" and self._before_experiment.mode == "auto":
            self._transition("auto")
        else:
            self.switch_off("its heat-up test has ended")

    def _record_test_end(self, test: JointRun, origin: Origin | None = None) -> None:
        self._test, self._last_experiment = None, test.status()
        text = f"{test.spec.kind} {test.outcome}: {test.reason}"
        self.journal.change("experiment", text, severity_of(test.outcome), origin)

    def interrupt(self, why: str) -> None:
        if test := self._test:
            if not test.outcome:
                test.end("aborted", why, self.journal.timestamp())
            self._record_test_end(test)
        super().interrupt(why)

    # Starts and restarts.

    def boot(self) -> None:
        for setting, setpoint in (
            ("standby", self.config.standby),
            ("supervisor_lost.setpoint", self.settings.supervisor_lost.setpoint),
        ):
            if setpoint is not None and (problem := self._setpoint_problem(setpoint)):
                raise InputError(f"machines.{self.name}.{setting}: {problem}")
        super().boot()

    def save(self, why: str = RESTARTED) -> SavedLoop:
        saved = super().save(why)
        machine = SavedMachine(
            offsets=self._offsets,
            configured_offsets=self.config.offsets,
            is_in_standby=self._level == "standby",
            left_out=self._left_out(),
        )
        if test := self._test:
            ending = {"state": "aborted", "reason": why, "ended": self.journal.timestamp()}
            notices = saved.notices | {stops.EXPERIMENT_ABORTED: experiment_aborted(test.spec, why, "off")}
            ended = {"mode": "off", "experiment": test.status().model_copy(update=ending), "notices": notices}
            saved = saved.model_copy(update=ended)
        return saved.model_copy(update={"machine": machine})

    def restore(self, saved: SavedLoop) -> None:
        """Its zones are restored first."""
        problem = None
        if saved.machine:
            offsets = saved.machine.merged_offsets(self.config.offsets, self.zones)
            try:
                self.limits, self._offsets = self._limits_for(offsets, "offsets"), offsets
            except InputError as error:
                problem = f"The stored offsets give way to the file's: {error}."
        super().restore(saved)
        if problem:
            self._give_notice(stops.SETTING_DROPPED, problem)

    def resume(self, saved: SavedLoop, outage: float | None) -> None:
        super().resume(saved, outage)
        self._drop_start_for_zones()

    def carry_on(self, saved: SavedLoop) -> None:
        super().carry_on(saved)
        self._drop_start_for_zones()

    def _drop_start_for_zones(self) -> None:
        if objection := self._objection():
            self._programmer.drop_start(objection)

    def _objection(self) -> str | None:
        objecting = (zone for zone in self._counted() if zone.objection)
        return next((f"its zone {zone.name} must stay off: {zone.objection}" for zone in objecting), None)

    def _switch_on_again(self, saved: SavedLoop, has_cooled: bool) -> None:
        if objection := self._objection():
            raise InputError(objection)
        memory = saved.machine or SavedMachine()
        if memory.is_in_standby and self.config.standby is None:
            raise InputError("it was in standby, which its config file no longer has")
        super()._switch_on_again(saved, has_cooled)
        self._level = "standby" if memory.is_in_standby else "normal"
        self._lead(resuming_without=memory.left_out)


def _open_accounts(
    zones: Sequence[Zone], cycle: float | None, is_staggered: bool
) -> dict[str, HeaterAccount]:
    timings = {}
    for zone in zones:
        if is_staggered and (pulses := zone.ports.pulses) and zone.limits.max_input > 0:
            timing = pulses._replace(cycle=zone.ports.relay.cycle or cycle or pulses.cycle)
            timings[zone.name] = (zone.settings.watts or 0.0, timing, zone.settings.period)
    relays = dict(zip(timings, stagger(list(timings.values())), strict=True))
    return {zone.name: HeaterAccount(zone.settings.watts or 0.0, relays.get(zone.name)) for zone in zones}


def _deciding_temperature(run: ProgramRun, temperatures: Sequence[float]) -> float:
    """Return the temperature of the zone that keeps the program waiting, so that it waits for them all."""
    position, until = run.position, run.step.until
    coldest, hottest = min(temperatures), max(temperatures)
    setpoint, target = position.setpoint, position.target
    if setpoint is not None and target is not None:
        if position.ramp_left and target != setpoint:
            return coldest if target > setpoint else hottest
        if position.soak_left or not until:
            return max(coldest, hottest, key=lambda each: abs(each - setpoint))
    return hottest if until and until.signal == TEMPERATURE and until.holds(coldest) else coldest


@contextmanager
def _naming_zone(zone: Zone) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"zone {zone.name}: {error}") from None
