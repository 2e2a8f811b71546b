import math
import re
import time
from types import SimpleNamespace

import pytest

from heatloop_edge.devices import DeviceError
from heatloop_edge.devices.drivers import modbus
from heatloop_edge.devices.drivers.modbus_line import ModbusLine
from tests.support.devices import IoModule, Rs485Adapter, modbus_line, opened, wire
from tests.support.services import free_port
from tests.support.tclab_emulator import TclabEmulator

TENTHS = {"read": {"address": 0, "scale": 0.1}}
CURRENT_LOOP = {"write": {"address": 2, "zero": 4000, "full": 20000}}
RELAY = {"coil": {"address": 0}}
COMPRESSOR = {"coil": {"address": 0, "cycle": 90, "min_on": 12, "min_off": 30}}


@pytest.fixture
def module():
    return IoModule(inputs=[215])


@pytest.fixture(params=["tcp", "rtu"])
def line(request, module):
    with modbus_line(request.param, module) as settings:
        yield settings


def test_reads_writes_and_leaves_the_output_off(line, module):
    with opened(device=line | TENTHS | CURRENT_LOOP | {"input_unit": "W", "full_scale": 800}) as device:
        assert module.holding == {2: 4000}
        assert (device.read(0).value, device.input_range) == (21.5, (0, 800))
        for input, raw in [(200, 8000), (math.nan, 4000), (9999, 20000)]:
            device.write(input, {})
            assert module.holding == {2: raw}
    assert module.holding == {2: 4000}


@pytest.mark.parametrize(
    ("read", "words", "value"),
    [
        ({}, [0xFFF6], -10),
        ({"format": "uint16", "scale": 0.01, "offset": -50}, [40000], 350),
        ({"format": "int32"}, [1, 2], 65538),
        ({"format": "float32"}, [0x42C8, 0x8000], 100.25),
        ({"format": "float32", "word_order": "little"}, [0x8000, 0x42C8], 100.25),
        ({"format": "float32"}, [0x7FC0, 0], None),
        ({"valid": [3800, 20500]}, [0], None),
    ],
)
def test_formats_and_invalid_values(read, words, value):
    with (
        modbus_line("tcp", IoModule(inputs=words)) as line,
        opened(sensor=line | {"read": {"address": 0} | read}) as device,
    ):
        reading = device.read(0)
    assert (reading.value, reading.fault is None) == (pytest.approx(value), value is not None)


def test_a_wide_output_reads_back(line):
    register = {"address": 4, "format": "float32"}
    with opened(
        device=line | {"read": register | {"table": "holding"}, "write": register | {"full": 10}}
    ) as device:
        device.write(25, {})
        assert device.read(0).value == 2.5


def test_a_coil_is_time_proportioned_behind_a_contactor(line, module):
    with opened(device=line | TENTHS | {"coil": {"address": 0, "cycle": 10}, "cut_off_coil": 1}) as device:
        assert module.coils == {0: False, 1: False}
        pulses = []
        for now in range(21):
            device.read(now)
            device.write(30, {})
            pulses.append(module.coils[0])
        assert (sum(pulses), module.coils) == (7, {0: True, 1: True})
        device.cut_off(True)
        assert module.coils == {0: False, 1: False}
        device.close()
        device.open()
        device.write(100, {})
        assert module.coils == {0: False, 1: False}
        device.cut_off(False)
        device.read(30)
        device.write(100, {})
        assert module.coils == {0: True, 1: True}
    assert module.coils == {0: False, 1: False}


def coil_states(device, module, inputs, start=0):
    states = []
    for now, input in enumerate(inputs, start):
        device.read(now)
        device.write(input, {})
        states.append(module.coils[0])
    return states


def test_a_coil_rests_after_a_start_however_late_the_first_reading_comes(module):
    module.coils[0] = True
    with modbus_line("tcp", module) as line, opened(device=line | TENTHS | COMPRESSOR) as device:
        assert coil_states(device, module, [100] * 32, start=17) == [False] * 30 + [True] * 2


def test_only_off_cuts_a_coil_s_pulse(module):
    with modbus_line("tcp", module) as line, opened(device=line | TENTHS | COMPRESSOR) as device:
        assert coil_states(device, module, [0] * 30 + [100, 0, 0])[-3:] == [True] * 3
        device.off()
        assert (module.coils[0], device.is_relay_on) == (False, False)
        assert coil_states(device, module, [100] * 89, start=33) == [False] * 87 + [True] * 2


def test_a_coil_rests_from_when_it_was_seen_off_and_a_reopening_adds_nothing(module):
    with modbus_line("tcp", module) as line, opened(device=line | TENTHS | COMPRESSOR) as device:
        assert coil_states(device, module, [100] * 31)[-1]
        module.is_in_hand = True
        device.close()
        module.is_in_hand = False
        device.open()
        assert not any(coil_states(device, module, [100] * 29, start=500))
        device.close()
        device.open()
        assert coil_states(device, module, [100] * 2, start=529) == [False, True]


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (RELAY, "coil 0 reads 1, not 0"),
        (CURRENT_LOOP, "holding register 2 reads 20000, not 4000"),
    ],
)
def test_an_output_that_stays_on_is_noticed_at_off_and_at_open(line, module, output, message):
    with opened(device=line | TENTHS | output) as device:
        device.write(100, {})
        module.is_in_hand = True
        for act in (device.off, device.open):
            with pytest.raises(DeviceError, match=f"did not switch off: {message}"):
                act()
    with opened(device=line | TENTHS | output | {"read_back": False}) as device:
        assert device.read(0).value == 21.5


def test_a_contactor_that_stays_closed_is_noticed(line, module):
    with opened(device=line | TENTHS | RELAY | {"cut_off_coil": 1}) as device:
        device.write(0, {})
        module.is_in_hand = True
        with pytest.raises(DeviceError, match="coil 1 reads 1"):
            device.cut_off(True)


def test_an_output_that_cannot_be_read_works_with_a_warning(line, module):
    module.refused = (3,)
    with opened(device=line | TENTHS | CURRENT_LOOP) as device:
        assert module.holding == {2: 4000} and "off cannot be read back" in device.warnings[0]


@pytest.mark.parametrize("echoes", [False, True])
def test_an_adapter_may_echo_or_not(module, echoes):
    with modbus_line("rtu", module) as line, Rs485Adapter(line["port"], echoes) as adapter:
        line["port"] = adapter.port
        wide = {"write": {"address": 4, "format": "int32", "full": 100}}
        outputs = {"valve": line | CURRENT_LOOP, "fan": line | wide}
        with opened(device=line | TENTHS | RELAY, outputs=outputs) as device:
            device.write(100, {"valve": 50, "fan": 30})
            assert device.read(0).value == 21.5
            assert (module.coils, module.holding) == ({0: True}, {2: 12000, 4: 0, 5: 30})
        assert (module.coils, module.holding) == ({0: False}, {2: 4000, 4: 0, 5: 0})


# The echo of a read of coil 768 is itself a well-formed reply, and says that the coil is off.
@pytest.mark.parametrize(
    "output", [RELAY, CURRENT_LOOP, {"coil": {"address": 768}}, RELAY | {"read_back": False}]
)
@pytest.mark.slow
def test_an_echo_does_not_pass_for_a_unit_that_is_not_there(module, output):
    with modbus_line("rtu", module) as line, Rs485Adapter(line["port"], echoes=True) as adapter:
        adapter.is_connected = False
        actuator = line | output | {"port": adapter.port, "timeout": 0.3}
        with pytest.raises(DeviceError, match="no valid answer"):
            wire(sensor={"kind": "simulated", "plant": "oven"}, actuator=actuator).open()


@pytest.mark.slow
def test_a_unit_that_goes_behind_an_echo_fails_the_next_write(module):
    with modbus_line("rtu", module) as line, Rs485Adapter(line["port"], echoes=True) as adapter:
        with opened(device=line | TENTHS | RELAY | {"port": adapter.port, "timeout": 1}) as device:
            device.write(100, {})
            adapter.is_connected = False
            with pytest.raises(DeviceError, match="no valid answer to writing coil 0"):
                device.write(100, {})
            adapter.is_connected = True
        assert module.coils == {0: False}


def test_a_unit_that_takes_only_function_16(line, module):
    module.refused = (6,)
    with pytest.raises(DeviceError, match=r"illegal function; .* set write.function = 16"):
        wire(device=line | TENTHS | CURRENT_LOOP).open()
    with opened(device=line | TENTHS | {"write": CURRENT_LOOP["write"] | {"function": 16}}) as device:
        device.write(50, {})
        assert module.holding == {2: 12000}


def test_contacts_and_a_current_are_signals(line, module):
    signals = {
        "door": line | {"read": {"address": 3, "table": "discrete"}},
        "air": line | {"read": {"address": 9, "table": "coil"}},
        "amps": line | {"read": {"address": 1, "scale": 0.01}},
    }
    module.inputs.append(870)
    with opened(sensor=line | TENTHS, signals=signals) as device:
        for door, air in [(1, 0), (0, 1)]:
            module.contacts[3], module.coils[9] = door, air
            assert device.read(0).signals == {"door": door, "air": air, "amps": pytest.approx(8.7)}


def test_another_device_is_not_written_to(line, module):
    device = wire(device=line | TENTHS | CURRENT_LOOP | {"identity": {"address": 0, "equals": 4017}})
    with pytest.raises(DeviceError, match="another device: register 0 holds 215, not 4017"):
        device.open()
    assert module.holding == {}


def test_a_refusal_names_the_register(line):
    with pytest.raises(DeviceError, match="input register 99 was refused: illegal address"):
        wire(sensor=line | {"read": {"address": 99}}).open()


def test_a_dead_unit_does_not_end_the_bus_for_the_others(module):
    shared, other = {}, IoModule(unit=2, inputs=[400])
    with (
        modbus_line("rtu", module, other) as line,
        opened(shared, device=line | TENTHS | CURRENT_LOOP) as first,
        opened(shared, sensor=line | TENTHS | CURRENT_LOOP | {"unit": 2}) as second,
    ):
        first.write(100, {})
        with pytest.raises(DeviceError, match=f"unit 9 on {line['port']}: no valid answer"):
            wire(shared, sensor=line | TENTHS | {"unit": 9, "timeout": 0.1}).open()
        assert (first.read(0).value, second.read(0).value) == (21.5, 40)
        assert (module.holding, other.holding) == ({2: 20000}, {})


def test_a_dead_unit_on_a_shared_line_is_tried_ever_more_rarely(monkeypatch):
    clock, tries = SimpleNamespace(now=0.0), []

    def time_out(line, function, request, what, timeout):
        tries.append(clock.now)
        clock.now += timeout
        return DeviceError("no valid answer")

    monkeypatch.setattr(modbus, "time", SimpleNamespace(monotonic=lambda: clock.now, sleep=time.sleep))
    monkeypatch.setattr(ModbusLine, "ask", time_out)
    shared, line = {}, {"kind": "modbus", "port": "unused", "timeout": 0.5} | TENTHS
    dead = wire(shared, sensor=line)
    wire(shared, sensor=line | {"unit": 2})
    while clock.now < 45:
        with pytest.raises(DeviceError, match="unit 1 on unused: no valid answer"):
            dead.open()
        clock.now += 0.5
    assert tries == [0, 1.5, 4, 8.5, 17, 27.5, 38]


def test_a_lost_server_is_an_error_and_its_return_starts_from_zero(module):
    port = free_port()
    with modbus_line("tcp", module, tcp_port=port) as line:
        device = wire(device=line | TENTHS | CURRENT_LOOP)
        device.open()
        device.write(100, {})
    with pytest.raises(DeviceError, match=re.escape(f"127.0.0.1:{port}")):
        device.read(1)
    device.close()
    with pytest.raises(DeviceError, match="cannot connect: Connection refused"):
        device.open()
    with modbus_line("tcp", module, tcp_port=port):
        device.open()
        assert module.holding == {2: 4000}
        device.close()


def test_a_port_with_something_else_on_it(tmp_path):
    rtu = {"kind": "modbus", "timeout": 0.1} | TENTHS
    with TclabEmulator(boot=0) as board, pytest.raises(DeviceError, match=f"{board.port}: no valid answer"):
        wire(sensor=rtu | {"port": board.port}).open()
    with pytest.raises(DeviceError, match="no such port"):
        wire(sensor=rtu | {"port": str(tmp_path / "gone")}).open()
