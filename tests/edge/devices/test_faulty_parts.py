from unittest.mock import Mock

import pytest

from heatloop_edge.devices import Device, Wiring
from heatloop_edge.devices.wired import WiredDevice


def test_a_bug_in_one_part_leaves_no_other_on():
    table = {"kind": "simulated", "plant": "oven"}
    heater, pump = (Mock(Device, signals=(), outputs=(), sentinels=()) for _ in range(2))
    heater.off.side_effect = heater.close.side_effect = KeyError("valve")
    device = WiredDevice(
        Wiring(device=table, outputs={"pump": table}), {"device": heater, "outputs.pump": pump}
    )
    with pytest.raises(KeyError):
        device.off()
    device.close()
    assert (pump.off.call_count, pump.close.call_count) == (1, 1)
