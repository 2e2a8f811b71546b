"""How quickly the API answers: for a slider, and for an operator while fits are running."""

import statistics
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.speed.results import Table
from heatloop.design import TuneOptions, tune
from heatloop_edge.plants import reference_model
from tests.support.agents import AgentProcess, simulated_loop
from tests.support.services import Mosquitto
from tests.support.supervisors import SupervisorProcess

LOG = Path(__file__).parents[2] / "examples" / "step-test.csv"
PLANTS = ("lab-heater", "oven", "tclab")
SLIDER = (1.3, 1.4, 1.5, 1.6, 1.7)
COMMANDS = 100


def milliseconds(work: Callable[..., object], *arguments: object, **settings: object) -> float:
    began = time.perf_counter()
    work(*arguments, **settings)
    return 1000 * (time.perf_counter() - began)


def slider(api, plant: str) -> list[object]:
    path, model = f"/loops/plant1/pi/{plant}/design", reference_model(plant)
    api.post(path)
    pairs = [
        (milliseconds(tune, model, 1.0, TuneOptions(ms=ms)), milliseconds(api.post, path, options={"ms": ms}))
        for ms in SLIDER
    ]
    bare, served = map(statistics.median, zip(*pairs, strict=True))
    return [plant, round(bare), round(served), round(served / bare, 2)]


def command(api) -> list[float]:
    """The median and the longest, ms."""
    times = []
    for each in range(COMMANDS):
        time.sleep(0.03)
        times.append(milliseconds(api.post, "/loops/plant1/pi/oven/operate", setpoint=30 + each % 2))
    return [round(statistics.median(times), 1), round(max(times), 1)]


def while_fitting(api) -> list[float]:
    done, data, warm = threading.Event(), LOG.read_bytes(), threading.Barrier(3)

    def fit() -> None:
        api.http.post("/fits", content=data).raise_for_status()
        warm.wait()
        while not done.is_set():
            api.http.post("/fits", content=data).raise_for_status()

    threads = [threading.Thread(target=fit) for _ in range(2)]
    for thread in threads:
        thread.start()
    warm.wait(300)
    try:
        return command(api)
    finally:
        done.set()
        for thread in threads:
            thread.join()


def response_times():
    loops = {plant: simulated_loop(plant, model=plant) for plant in PLANTS}
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder) / "broker") as broker,
        AgentProcess(Path(folder) / "agent", broker.url, loops),
        SupervisorProcess(Path(folder) / "supervisor", broker.url) as supervisor,
    ):
        api = supervisor.api
        for plant in PLANTS:
            api.loop(f"plant1/pi/{plant}")
        header = ["Plant", "Design alone, ms", "Preview over HTTP, ms", "Ratio"]
        yield Table("A slider's move", header, [slider(api, plant) for plant in PLANTS])
        rows = [["Idle", *command(api)], ["Running two fits", *while_fitting(api)]]
        yield Table(
            "A setpoint over HTTP, to the edge and back", ["Supervisor", "Median, ms", "Longest, ms"], rows
        )
