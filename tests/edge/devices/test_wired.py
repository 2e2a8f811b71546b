import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatloop_edge.devices import Device, DeviceError, Reading, Wiring
from heatloop_edge.devices.wired import WiredDevice
from heatloop_edge.protocol.base import parse

ANY = {"kind": "simulated", "plant": "oven"}
LAWS = ["voltage", "phase-angle", {"points": [[20, 0], [60, 25], [100, 100]]}]


class Part(Device):
    input_unit, input_range, sentinels = "V", (0.0, 5.0), (85.0,)

    def __init__(self, key, record):
        self.key, self.record = key, record
        self.reading, self.level, self.is_open, self.is_broken = Reading(20.0), None, False, False

    def open(self):
        self.off()
        self.is_open = True

    def read(self, now):
        return self.reading

    def write(self, input, outputs):
        if self.is_broken:
            raise DeviceError(self.key)
        self.level = input
        self.record.append((self.key, input))

    def off(self):
        self.write(0.0, {})

    def close(self):
        self.is_open = False


def wired(**keys):
    wiring, record = parse(Wiring, {"sensor": ANY, "actuator": ANY} | keys), []
    parts = {part.key: Part(part.key, record) for part in wiring.parts()}
    return WiredDevice(wiring, parts), parts, record


@pytest.mark.parametrize(
    ("calibration", "true"),
    [({"gain": 2, "offset": -1}, 39), ({"points": [[0, 1], [10, 10], [110, 100]]}, 19)],
)
def test_calibration_keeps_sentinels_recognisable(calibration, true):
    device, parts, _ = wired(calibration=calibration)
    assert device.read(0).value == pytest.approx(true)
    parts["sensor"].reading = Reading(85.0)
    assert device.read(1).value in device.sentinels


@pytest.mark.parametrize(
    ("law", "power", "volts"), [(LAWS[0], 25, 2.5), (LAWS[1], 25 - 50 / math.pi, 1.25), (LAWS[2], 25, 3)]
)
def test_linearising_makes_the_input_a_share_of_the_power(law, power, volts):
    device, parts, _ = wired(linearise=law)
    assert (device.input_unit, device.input_range) == ("%", (0, 100))
    for input, expected in [(power, volts), (100, 5), (0, 0)]:
        device.write(input, {})
        assert parts["actuator"].level == pytest.approx(expected)


@given(st.floats(), st.sampled_from([None, *LAWS]), st.sampled_from([None, ANY]))
def test_the_wire_gets_only_numbers_in_range_and_nonsense_is_off(input, law, cooler):
    device, parts, record = wired(linearise=law, cooler=cooler, outputs={"pump": ANY})
    device.write(input, {"pump": input})
    assert all(0 <= level <= 5 for _, level in record)
    if not math.isfinite(input) or input <= 0:
        assert parts["actuator"].level == parts["outputs.pump"].level == 0


def test_split_range_switches_one_side_off_before_the_other_on():
    device, _, record = wired(cooler=ANY)
    assert device.input_range == (-100, 100)
    device.write(-40, {})
    device.write(60, {})
    assert record == [("actuator", 0), ("cooler", 2), ("cooler", 0), ("actuator", 3)]


def test_further_signals_and_outputs():
    device, parts, _ = wired(signals=dict.fromkeys("abcd", ANY), outputs={"pump": ANY, "fan": ANY})
    for name, reading in zip("bcd", [Reading(None, "broken"), Reading(math.nan), Reading(85.0)], strict=True):
        parts[f"signals.{name}"].reading = reading
    parts["actuator"].reading = Reading(None, latched="too hot")
    assert device.read(0) == Reading(20.0, None, {"a": 20.0}, "too hot", {"b": "broken"})
    device.write(1, {"pump": 50})
    assert (parts["outputs.pump"].level, parts["outputs.fan"].level) == (2.5, 0)


def test_a_failing_part_leaves_no_other_on_or_open():
    device, parts, _ = wired(outputs={"pump": ANY})
    device.write(5, {"pump": 100})
    parts["actuator"].is_broken = True
    with pytest.raises(DeviceError, match="actuator"):
        device.off()
    assert parts["outputs.pump"].level == 0
    parts["actuator"].is_broken, parts["sensor"].is_broken = False, True
    with pytest.raises(DeviceError, match="sensor"):
        device.open()
    assert not any(part.is_open for part in parts.values())
