"""Devices from the tables of an edge.toml, and a pymodbus server to point them at."""

import os
import queue
import select
import threading
import time
import tty
from contextlib import contextmanager

from pymodbus.constants import ExcCodes
from pymodbus.simulator import DataType, SimData, SimDevice

from heatloop_edge.devices import Wiring, build_device
from heatloop_edge.devices.serving.modbus_server import serve_rtu, serve_tcp
from heatloop_edge.devices.serving.terminal import Terminal
from heatloop_edge.protocol.base import parse


def wire(shared=None, period=1.0, **wiring):
    return build_device(parse(Wiring, wiring), {} if shared is None else shared, period)


@contextmanager
def opened(shared=None, period=1.0, **wiring):
    device = wire(shared, period, **wiring)
    try:
        device.open()
        yield device
    finally:
        device.close()


def put_ds18b20(root, celsius, id="28-0316a2794aff", crc="YES", scratchpad="72 01 4b 46 7f ff 0e 10 57"):
    """What the kernel's w1_therm shows."""
    folder = root / "bus/w1/devices" / id
    folder.mkdir(parents=True, exist_ok=True)
    report = f"{scratchpad} : crc={scratchpad[-2:]} {crc}\n{scratchpad} t={round(celsius * 1000)}\n"
    (folder / "w1_slave").write_text(report)
    return folder / "w1_slave"


class IoModule:
    """A Modbus unit with 16 of everything. Set `inputs`; what is written lands in `holding` and `coils`.

    It refuses the functions in `refused`. While `is_in_hand`, it acknowledges writes and ignores them.
    """

    def __init__(self, unit=1, inputs=()):
        self.inputs, self.contacts = list(inputs), {}
        self.holding, self.coils = {}, {}
        self.refused, self.is_in_hand = (), False
        bits = [[SimData(0, values=[False] * 16, datatype=DataType.BITS)] for _ in range(2)]
        words = [[SimData(0, count=16, values=0, datatype=DataType.REGISTERS)] for _ in range(2)]
        self.device = SimDevice(unit, simdata=(*bits, *words), action=self._access)

    async def _access(self, function, _first, address, _count, words, written):
        if function in self.refused:
            return ExcCodes.ILLEGAL_FUNCTION
        if written and not self.is_in_hand:
            (self.coils if function == 5 else self.holding).update(enumerate(written, address))
        elif function in (1, 2):
            bits = self.coils if function == 1 else self.contacts
            words[0] = sum(is_on << bit for bit, is_on in bits.items())
        elif function == 3:
            words[:16] = [self.holding.get(each, 0) for each in range(16)]
        elif function == 4:
            words[: len(self.inputs)] = self.inputs
        return None


class Rs485Adapter:
    """Stands between a host and the serial `port` of a unit, and hands over bytes one by one."""

    def __init__(self, port, echoes):
        self.echoes, self.is_connected = echoes, True
        self._host, self._unit = Terminal(), os.open(port, os.O_RDWR | os.O_NOCTTY)
        tty.setraw(self._unit)
        self.port = self._host.path
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._carry)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._host.close()
        os.close(self._unit)

    def _carry(self):
        while not self._stop.is_set():
            request = self._host.receive(0.002) or b""
            self._trickle(request * self.echoes)
            if request and self.is_connected:
                os.write(self._unit, request)
            if select.select([self._unit], [], [], 0)[0]:
                self._trickle(os.read(self._unit, 256))

    def _trickle(self, data):
        for byte in data:
            self._host.send(bytes([byte]))
            time.sleep(0.0002)


@contextmanager
def modbus_line(transport, *units, tcp_port=0):
    """Serve the units over "tcp" or "rtu", and yield the settings that reach them."""
    stop, ready = threading.Event(), queue.Queue()
    devices = [unit.device for unit in units]
    serve, where = (
        (serve_tcp, [("127.0.0.1", tcp_port)]) if transport == "tcp" else (serve_rtu, [None, 115200])
    )
    thread = threading.Thread(target=serve, args=(devices, *where, ready.put, lambda: not stop.is_set()))
    thread.start()
    try:
        address = ready.get(timeout=60)
        host, _, port = address.rpartition(":")
        line = {"host": host, "tcp_port": int(port)} if host else {"port": address, "baud": 115200}
        yield {"kind": "modbus", "timeout": 10, **line}
    finally:
        stop.set()
        thread.join()
