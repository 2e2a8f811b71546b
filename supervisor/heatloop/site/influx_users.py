"""Gives a site's own InfluxDB 1.x its database and users. Its unit runs this after every start.

The supervisor's password and Grafana's come from their environment files.
"""

import os
import sys
import time
from typing import Any

import httpx

_PATIENCE = 80.0  # s for InfluxDB to open its files; systemd gives a unit 90 s to start
_POLL = 0.2  # s
_RETENTION = "400d"  # It is the same as under Compose.


def main() -> None:
    admin = os.environ["HEATLOOP_INFLUX_USERNAME"], os.environ["HEATLOOP_INFLUX_PASSWORD"]
    database, reader = os.environ["HEATLOOP_INFLUX_DATABASE"], _quoted(os.environ["HEATLOOP_INFLUX_TOKEN"])
    with httpx.Client(base_url=os.environ["HEATLOOP_INFLUX"], auth=admin, trust_env=False) as client:
        _wait_for(client)
        # Until it has an administrator, InfluxDB takes this statement from anyone. Later it changes nothing.
        _run(client, f'CREATE USER "{admin[0]}" WITH PASSWORD {_quoted(admin[1])} WITH ALL PRIVILEGES')
        if database not in _run(client, "SHOW DATABASES"):
            _run(client, f'CREATE DATABASE "{database}" WITH DURATION {_RETENTION}')
        if "grafana" in _run(client, "SHOW USERS"):
            _run(client, f"SET PASSWORD FOR grafana = {reader}")
        else:
            _run(client, f"CREATE USER grafana WITH PASSWORD {reader}")
        # Any Grafana viewer can send any query, so Grafana may only read.
        _run(client, f'GRANT READ ON "{database}" TO grafana')


def _quoted(text: str) -> str:
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def _wait_for(client: httpx.Client) -> None:
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        try:
            client.get("/ping")
        except httpx.TransportError:
            time.sleep(_POLL)
        else:
            return
    sys.exit("InfluxDB did not answer, so its users were not checked")


def _run(client: httpx.Client, statement: str) -> list[Any]:
    """Return the first column of the result."""
    answer = client.post("/query", data={"q": statement}).json()
    result = answer.get("results", [answer])[0]
    if "error" in result:
        sys.exit(f"InfluxDB refused {' '.join(statement.split()[:2])}: {result['error']}")
    return [row[0] for table in result.get("series", ()) for row in table.get("values", ())]


if __name__ == "__main__":
    main()
