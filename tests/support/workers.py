"""`heatloop ingest` in a process of its own."""

import sys

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.support.services import Service


class IngestWorker(Service):
    def __init__(self, folder, mqtt_url, influx):
        super().__init__(folder)
        self.flags = ["--mqtt", mqtt_url, "--influx", influx.url, "--influx-database", influx.database]
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{self.port}", trust_env=False, timeout=30)

    def command(self):
        return [sys.executable, "-m", "heatloop", "ingest", *self.flags, "--listen", f"127.0.0.1:{self.port}"]

    def is_ready(self):
        return super().is_ready() and self.http.get("/readyz").status_code == 200

    def metric(self, name):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        return sum(sample.value for family in families for sample in family.samples if sample.name == name)

    def __exit__(self, *_):
        self.kill()
        self.http.close()
