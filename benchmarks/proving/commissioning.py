"""What `heatloop autotune --target` does, without the network, and how the tuned loop then serves."""

from typing import NamedTuple

from benchmarks.baselines.relay_pid import RelayPid, relay_test
from benchmarks.proving.rig import Rig, Run, Service, service
from benchmarks.proving.truth import full_power_time, sign_of, true_ms
from heatloop.design import tune
from heatloop.identify import identify
from heatloop_edge.errors import HeatloopError
from heatloop_edge.plants import Heater, build_plant
from heatloop_edge.protocol import commands


def commission(rig: Rig) -> tuple[Run, commands.Tune]:
    """Raises HeatloopError wherever the supervisor's job would fail."""
    run, status = rig.heat_up_test(), rig.loop.state().experiment
    if status.state != "done":
        raise HeatloopError(status.reason)
    found = identify(run.log(), "thermal", at=rig.heater.job.target)
    if not found.good_enough:
        raise HeatloopError(f"the model is not good enough: {found.warnings}")
    tuning = tune(found.model, rig.heater.period)
    if not tuning.verdict.allowed:
        raise HeatloopError(f"the guard refuses it: {tuning.verdict.problems}")
    return run, commands.Tune(controller=tuning.controller, model=found.model)


def tuned_rig(heater: Heater, tuning: commands.Tune, seed: int = 1, **settings: object) -> Rig:
    """A cold heater, on another day than that of its test."""
    rig = Rig(heater, seed, **settings)
    rig.do(tuning)
    return rig


def without_model(tuning: commands.Tune) -> commands.Tune:
    """The gain schedule of a commissioned loop, alone."""
    return commands.Tune(controller=tuning.controller.controller)


class Outcome(NamedTuple):
    heater: Heater
    tuning: commands.Tune
    full_power_time: float
    test_time: float
    test_overshoot: float  # K past the target
    ms: float  # the worse of the true Ms at the target and at half the rise
    cold_ms: float  # at a tenth of the rise
    service: Service
    alarms: set[str]  # trips included
    relay_time: float
    relay_service: Service


def prove(heater: Heater) -> Outcome:
    """Both tuners meet the same mains and the same noise."""
    target, time = heater.job.target, full_power_time(heater)
    first = Rig(heater)
    test, tuning = commission(first)
    rig = tuned_rig(heater, tuning)
    rig.do(commands.Operate(mode="auto", setpoint=target))
    served = service(heater, rig.plant, rig.run, time)
    relay, plant = relay_test(heater), build_plant(heater, heater.period, seed=1)
    return Outcome(
        heater,
        tuning,
        time,
        test.time[-1],
        (sign_of(heater) * (test.temperature - target)).max(),
        max(true_ms(heater, tuning.controller, at) for at in (target, (target + heater.ambient) / 2)),
        true_ms(heater, tuning.controller, heater.ambient + (target - heater.ambient) / 10),
        served,
        first.alarms | rig.alarms,
        relay.test_time,
        service(heater, plant, RelayPid(heater, relay, plant).run, time),
    )
