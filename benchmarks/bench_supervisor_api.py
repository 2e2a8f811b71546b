"""How quickly the API answers: for a slider, and for an operator while fits are running."""

import statistics
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.table import print_table
from heatloop.design import TuneOptions, tune
from heatloop_edge.plants import reference_model
from tests.support.agents import simulated_loop
from tests.support.supervisors import running_site

LOG = Path(__file__).parents[1] / "examples" / "step-test.csv"
PLANTS = ("lab-heater", "oven", "tclab")
SLIDER = (1.3, 1.4, 1.5, 1.6, 1.7)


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
    return [plant, bare, served, served / bare]


def command(api) -> float:
    path = "/loops/plant1/pi/oven/operate"
    return statistics.median(milliseconds(api.post, path, setpoint=30 + each) for each in range(30))


def while_fitting(api) -> float:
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


def main() -> None:
    loops = {plant: simulated_loop(plant, model=plant) for plant in PLANTS}
    with tempfile.TemporaryDirectory() as folder, running_site(Path(folder), loops, speed=1) as site:
        header = ("plant", "design alone, ms", "preview over HTTP, ms", "ratio")
        print_table("A slider's move", header, [slider(site.api, plant) for plant in PLANTS])
        idle, busy = command(site.api), while_fitting(site.api)
        header = ("idle, ms", "with two fits running, ms", "ratio")
        print_table("A setpoint command, to the edge and back", header, [(idle, busy, busy / idle)])


if __name__ == "__main__":
    main()
