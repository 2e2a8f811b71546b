"""A simulated plant as a Modbus unit, through pymodbus."""

import asyncio
import logging
import math
import socket
from collections.abc import Callable

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from heatloop_edge.devices.device import DeviceError, bounded
from heatloop_edge.devices.drivers.modbus import Register
from heatloop_edge.devices.serving.live_plant import LivePlant
from heatloop_edge.devices.serving.terminal import NullModem, Terminal

TENTHS = Register(address=0)  # input registers
TEMPERATURE = Register(address=2, format="float32")
INPUT = Register(address=0)  # holding registers
RESET = Register(address=1)
FULL = 10_000
_FIRST_SIGNAL = 2
_READ_COILS, _READ_HOLDING, _READ_INPUT = 1, 3, 4
_WRITE_COILS = (5, 15)
_IDLE = 0.05  # s

logging.getLogger("pymodbus.logging").disabled = True


class ModbusPlant:
    """The plant's registers. Coil 0 switches the input between 0 and full."""

    def __init__(self, plant: LivePlant, unit: int = 1) -> None:
        self.plant = plant
        self.signals = {
            name: Register(address=_FIRST_SIGNAL + 2 * index, format="float32")
            for index, name in enumerate(plant.signals)
        }
        bits = [[SimData(0, values=[False] * 16, datatype=DataType.BITS)] for _ in range(2)]
        holding, inputs = (
            [SimData(0, count=count, values=0, datatype=DataType.REGISTERS)]
            for count in (_FIRST_SIGNAL + 2 * len(self.signals), TEMPERATURE.address + 2)
        )
        self.device = SimDevice(unit, simdata=(bits[0], bits[1], holding, inputs), action=self._access)

    async def _access(
        self,
        function: int,
        _first: int,
        address: int,
        _count: int,
        words: list[int],
        written: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        if written and function in _WRITE_COILS:
            if address == 0:
                self.plant.drive(self.plant.input_range[1] * bool(written[0]))
        elif written:
            after = self._holding_words()
            after[address : address + len(written)] = written
            return self._take(after)
        elif function == _READ_COILS:
            words[0] = int(self.plant.input > 0)
        elif function == _READ_HOLDING:
            present = self._holding_words()
            words[: len(present)] = present
        elif function == _READ_INPUT:
            value = self.plant.measure()
            _put(words, TENTHS, bounded(10 * value, -32768, 32767))
            _put(words, TEMPERATURE, bounded(value, -3e38, 3e38))
        return None

    def _holding_words(self) -> list[int]:
        words = [0] * (_FIRST_SIGNAL + 2 * len(self.signals))
        _put(words, INPUT, FULL * self.plant.input / self.plant.input_range[1])
        for name, register in self.signals.items():
            _put(words, register, self.plant.signals[name])
        return words

    def _take(self, words: list[int]) -> ExcCodes | None:
        signals = {name: _get(words, register) for name, register in self.signals.items()}
        if not all(map(math.isfinite, signals.values())):
            return ExcCodes.ILLEGAL_VALUE
        if _get(words, RESET):
            self.plant.reset()
        else:
            least, most = self.plant.input_range
            self.plant.drive(bounded(_get(words, INPUT) / FULL * most, min(least, 0.0), most), signals)
        return None


def _put(words: list[int], register: Register, value: float) -> None:
    words[register.address : register.address + register.count] = register.encode(value)


def _get(words: list[int], register: Register) -> float:
    return register.decode(words[register.address : register.address + register.count])


def serve_tcp(
    devices: list[SimDevice],
    listen: tuple[str, int],
    on_ready: Callable[[str], None],
    tick: Callable[[], bool],
) -> None:
    """Serve while `tick`, which is called many times a second, returns True. `on_ready` gets the address."""
    try:
        # Tried here first, since pymodbus does not say why it cannot listen.
        with socket.create_server(listen) as probe:
            address = probe.getsockname()[:2]
    except OSError as error:
        raise DeviceError(f"cannot listen on {listen[0]}:{listen[1]}: {error.strerror}") from None
    name = f"{address[0]}:{address[1]}"
    asyncio.run(_serve(lambda: ModbusTcpServer(devices, address=address), name, on_ready, tick))


def serve_rtu(
    devices: list[SimDevice],
    port: str | None,
    baud: int,
    on_ready: Callable[[str], None],
    tick: Callable[[], bool],
) -> None:
    """Like `serve_tcp`, on a serial port or else on a new pseudo-terminal."""

    def serve(own: str, shown: str) -> None:
        def make() -> ModbusSerialServer:
            return ModbusSerialServer(devices, port=own, baudrate=baud, ignore_missing_devices=True)

        asyncio.run(_serve(make, shown, on_ready, tick))

    if port:
        Terminal(port, baud).close()  # for its clear error
        serve(port, port)
    else:
        with NullModem() as (own, shown):
            serve(own, shown)


async def _serve(
    make: Callable[[], ModbusTcpServer | ModbusSerialServer],
    address: str,
    on_ready: Callable[[str], None],
    tick: Callable[[], bool],
) -> None:
    server = make()
    try:
        await server.serve_forever(background=True)
    except RuntimeError:
        raise DeviceError(f"cannot serve on {address}") from None
    try:
        on_ready(address)
        while tick():
            await asyncio.sleep(_IDLE)
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]
