"""`heatloop ingest` on real Mosquitto and real influxd."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from heatloop.history import open_history
from heatloop_edge.protocol.topics import LoopId
from tests.support.services import Influxd, wait_until
from tests.support.telemetry import ALL_TIME, SECOND, T0, ScriptedAgent, batch_payloads, new_database, row
from tests.support.workers import IngestWorker

SAMPLES = 24_000  # of each agent
STORED = "heatloop_samples_total"


def test_killing_one_of_three_workers_under_load_loses_nothing(tmp_path, mosquitto, influxd):
    database = new_database(influxd)
    samples = [row(second, output=second * 7919 % 1009 / 10) for second in range(SAMPLES)]
    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(4))
        history = stack.enter_context(open_history("", database))
        workers = [stack.push(IngestWorker(tmp_path / name, mosquitto.url, database)) for name in "abc"]
        list(pool.map(IngestWorker.start, workers))
        agents = [stack.enter_context(ScriptedAgent(mosquitto.url, f"pi-{number}")) for number in range(4)]
        # Small batches take the live lane, and large ones the backlog's.
        loads = [
            pool.submit(agent.deliver, batch_payloads(samples, size), window=6, patience=2)
            for agent, size in zip(agents, (100, 100, 500, 500), strict=True)
        ]
        wait_until(lambda: all(worker.metric(STORED) for worker in workers), "all three to take a share")
        workers[0].kill()
        assert not all(load.done() for load in loads)
        for load in loads:
            load.result()

        for agent in agents:
            loop = LoopId(agent.site, agent.agent, "oven")
            assert history.samples(loop, *ALL_TIME).output.tolist() == [sample[4] for sample in samples]
            trend = history.trend(loop, T0, T0 + SAMPLES * SECOND, points=401)
            minutes = [samples[first : first + 60] for first in range(0, SAMPLES, 60)]
            assert trend.output.high.tolist() == [max(sample[4] for sample in each) for each in minutes]
        # They shared the work: had each been sent everything, two would have stored twice as much.
        assert sum(worker.metric(STORED) for worker in workers[1:]) < 2 * len(agents) * SAMPLES


def test_a_worker_is_alive_but_not_ready_without_its_store_or_broker(tmp_path, mosquitto):
    with (
        Influxd(tmp_path / "influxd") as influxd,
        IngestWorker(tmp_path / "worker", mosquitto.url, new_database(influxd)) as worker,
    ):

        def problems():
            return " ".join(worker.http.get("/readyz").json()["problems"])

        influxd.kill()
        wait_until(lambda: "InfluxDB" in problems())
        assert [worker.http.get(path).status_code for path in ("/healthz", "/readyz", "/x")] == [
            200,
            503,
            404,
        ]
        influxd.start()
        wait_until(worker.is_ready)
        mosquitto.kill()
        wait_until(lambda: "no broker" in problems())
        worker.process.terminate()
        assert worker.process.wait(30) == 0
