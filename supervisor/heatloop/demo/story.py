"""The cycle that the demo shows: a poor loop, a test, a model, a new tuning, and the proof."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from heatloop.analysis import Margins, Response, margins, simulate, step_figures
from heatloop.demo.scenario import Scenario
from heatloop.fleet.retuning.autotune_request import AutotuneRequest
from heatloop.fleet.retuning.fits import StoredFit
from heatloop.fleet.supervisor import Supervisor
from heatloop.formatting import cell_text, gain_unit
from heatloop.history import Series
from heatloop.identify.tables import formula
from heatloop.reports.thermal import holding_text, pid_at
from heatloop_edge.errors import HeatloopError
from heatloop_edge.protocol.commands import Operate
from heatloop_edge.protocol.controllers import ControllerSpec, ThermalSpec
from heatloop_edge.protocol.experiments import StepSpec
from heatloop_edge.protocol.topics import LoopId

USER = "demo"
_PATIENCE = 300.0  # Each stage may take this many seconds, which is enough on a very slow machine.
_FOREVER = 2**62
_COLD = 0.01  # The heat-up test starts once no more than this share of the rise is left.
_Found = TypeVar("_Found")


@dataclass(frozen=True)
class Outcome:
    scenario: Scenario
    fit: StoredFit
    controller: ControllerSpec
    margins: Margins
    before: Response  # The steps before and after both come from stored telemetry.
    after: Response
    predicted: Response

    def summary(self) -> dict[str, Any]:
        return {
            "plant": self.scenario.plant,
            "model": self.fit.model,
            "fit": self.fit.summary["fit"],
            "controller": self.controller,
            "margins": self.margins.summary(),
            **{
                name: step_figures(getattr(self, name)).summary() for name in ("before", "after", "predicted")
            },
        }


@dataclass(frozen=True)
class Story:
    supervisor: Supervisor
    loop: LoopId
    scenario: Scenario
    say: Callable[[str], None]
    check: Callable[[], None]  # This raises an error if waiting has become pointless.

    def tell(self) -> Outcome:
        scenario, say = self.scenario, self.say
        (start, target), unit = scenario.setpoints, scenario.truth.input_unit
        self._wait("the agent to appear: is the broker reachable?", self._is_online, 30)
        self._operate(mode="auto")
        say(f"1. A poorly tuned loop ({_gains(scenario.poor, unit)}): setpoint {start:g} to {target:g} °C")
        before = self._setpoint_step()
        fit, controller = self._autotune(
            self._step_test(*scenario.levels) if scenario.levels else self._heat_up_test()
        )
        found = margins(fit.model, controller)
        self._tell_model(fit)
        say(f"4. New tuning: {_gains(controller, unit)}")
        say(f"   gain margin {found.gain:.3g}, phase margin {found.phase:.0f}°, Ms {found.ms:.2f}")
        say("5. Pushed over MQTT, and confirmed by the edge. The same setpoint step again")
        since = self._operate(mode="auto", setpoint=start)
        if not scenario.levels:  # At the demo's speed, the heater has cooled far while the model was fitted.
            since = self._await_temperature(start, abs(target - start) / 2)
        self._record(since, start)
        after = self._setpoint_step()
        share = step_figures(after).iae / step_figures(before).iae
        say(f"The IAE is {100 * share:.0f} % of what it was.")
        predicted = simulate(
            fit.model,
            controller,
            start=start,
            target=target,
            duration=scenario.window,
            input_range=scenario.truth.input_range,
        )
        return Outcome(scenario, fit, controller, found, before, after, predicted)

    def _is_online(self) -> bool:
        return any(
            live.id == self.loop and live.online and live.sample for live in self.supervisor.fleet.loops()
        )

    def _operate(self, **changes: Any) -> int:
        """Change the loop's operation, and return a timestamp (ns) from just before the change."""
        sample = self.supervisor.fleet.loop(self.loop).sample
        self.supervisor.commands.send(self.loop, Operate(**changes), USER)
        return sample.time if sample else 0

    def _setpoint_step(self) -> Response:
        start, target = self.scenario.setpoints
        response = self._record(self._operate(setpoint=target), target)
        figures = step_figures(response)
        settling = "not settled" if figures.settling is None else f"settled in {figures.settling:.0f} s"
        self.say(f"   IAE {figures.iae:.0f} K·s, overshoot {figures.overshoot:.1f} %, {settling}")
        return replace(response, input_before=self.scenario.truth.steady_input(start))

    def _record(self, since: int, setpoint: float) -> Response:
        """Wait for one window of stored samples, starting at the first that has this setpoint."""
        window, period = self.scenario.window, self.scenario.period

        def stored() -> tuple[Series, slice] | None:
            series = self.supervisor.history.samples(self.loop, since, _FOREVER)
            rows = np.flatnonzero(series.setpoint == setpoint)
            if not len(rows) or np.ptp(series.elapsed[rows]) < window:
                return None
            rows = rows[series.elapsed[rows] <= series.elapsed[rows[0]] + window]
            # A gap is a batch that is on its way again, unless the agent has missed that many ticks.
            missing = np.ptp(series.elapsed[rows]) / period + 1 - len(rows)
            overruns = self.supervisor.fleet.loop(self.loop).agent.overruns.get(self.loop.loop, 0)
            return (series, slice(rows[0], rows[-1] + 1)) if round(missing) <= overruns else None

        series, rows = self._wait("samples to be stored", stored)
        seconds, output = series.elapsed[rows] - series.elapsed[rows.start], series.output[rows]
        return Response(seconds, series.setpoint[rows], output, series.input[rows], output)

    def _step_test(self, low: float, high: float) -> AutotuneRequest:
        unit = self.scenario.truth.input_unit
        self.say(f"2. Step test on the edge: {cell_text(low)} to {cell_text(high)} {unit}")
        return AutotuneRequest(experiment=StepSpec(start=low, end=high, max_duration=86_400), end_early=False)

    def _heat_up_test(self) -> AutotuneRequest:
        """Let the heater cool, and return the request for a heat-up from cold, as a new heater gets."""
        target, ambient = self.scenario.setpoints[1], self.scenario.truth.steady_output(0.0)
        command = f"heatloop autotune {self.loop} --target {target:g}"
        self.say(f"2. Off until it is cold, and then one heat-up: {command}")
        self._operate(mode="off")
        self._await_temperature(ambient, _COLD * abs(target - ambient))
        return AutotuneRequest(target=target)

    def _await_temperature(self, temperature: float, within: float) -> int:
        """Wait until the reading is `within` K of this temperature, and return that timestamp (ns)."""

        def arrival() -> int | None:
            sample = self.supervisor.fleet.loop(self.loop).sample
            if sample and sample.output is not None and abs(sample.output - temperature) < within:
                return sample.time
            return None

        return self._wait(f"the heater to reach {temperature:g} °C", arrival)

    def _tell_model(self, fit: StoredFit) -> None:
        model, truth, rmse = fit.model, self.scenario.truth, fit.summary["fit"]["rmse"]
        if model.thermal:
            holding = truth.steady_input(model.thermal.temperature)
            self.say(f"3. Model: {holding_text(model)}")
            self.say(f"   RMSE {rmse:.3f} K; the heater truly needs {holding:.3g} {truth.input_unit}")
        else:
            self.say(f"3. Model: {formula(model)}, in K/{model.input_unit} and seconds")
            self.say(f"   RMSE {rmse:.3f} K; the plant's true gain is {truth.gain:.4g}")

    def _autotune(self, request: AutotuneRequest) -> tuple[StoredFit, ControllerSpec]:
        supervisor = self.supervisor
        id = supervisor.autotuner.start(self.loop, request, USER).id
        self._wait("autotune", lambda: supervisor.jobs.get(id).state != "running")
        job = supervisor.jobs.get(id)
        controller = supervisor.fleet.loop(self.loop).state.controller
        if job.state != "done" or controller is None:
            raise HeatloopError(f"autotune failed: {job.error}")
        return supervisor.fits.get(job.result["fit"]), controller

    def _wait(self, what: str, find: Callable[[], _Found | None], patience: float = _PATIENCE) -> _Found:
        deadline = time.monotonic() + patience
        while not (found := find()):
            self.check()
            if trip := self._is_online() and self.supervisor.fleet.loop(self.loop).state.trip:
                raise HeatloopError(f"the demo's loop has tripped: {trip.reason}")
            if time.monotonic() > deadline:
                raise HeatloopError(f"gave up after {patience:g} s of waiting for {what}")
            time.sleep(0.2)
        return found


def _gains(controller: ControllerSpec, unit: str) -> str:
    if isinstance(controller, ThermalSpec):
        pid = _gains(pid_at(controller), unit)
        return f"the model plans the heater output, and a PID corrects it with {pid}"
    values = ((name, getattr(controller, name, None)) for name in ("kp", "ti", "td"))
    units = {"kp": gain_unit(unit), "ti": "s", "td": "s"}
    return ", ".join(f"{name} {cell_text(value)} {units[name]}" for name, value in values if value)
