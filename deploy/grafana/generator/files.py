"""Every file under provisioning/. Grafana reads JSON wherever it reads YAML."""

import json
from typing import Any

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.grafana.generator import alerts, dashboards
from deploy.grafana.generator.panels import SOURCE

_FOLDER = "Heatloop"
# These belong to Grafana's HTTP API; in a file the group gives them.
_NOT_IN_A_FILE = ("folderUID", "orgID", "ruleGroup")

_DATASOURCE = {
    "name": "Heatloop",
    "uid": SOURCE.uid,
    "type": "influxdb",
    "access": "proxy",
    "url": "$HEATLOOP_INFLUX",
    "jsonData": {"dbName": "$HEATLOOP_INFLUX_DATABASE", "timeInterval": "1s"},
    # Basic authentication is the one scheme in which InfluxDB takes both a user's password and an API token.
    "basicAuth": True,
    "basicAuthUser": "grafana",
    "secureJsonData": {"basicAuthPassword": "$HEATLOOP_INFLUX_TOKEN"},
}
_PROVIDER = {"name": "heatloop", "folder": _FOLDER, "options": {"path": "/etc/grafana/provisioning/heatloop"}}


def _plain(builder: Any) -> dict[str, Any]:
    return json.loads(JSONEncoder().encode(builder.build()))


def files() -> dict[str, str]:
    rules = [
        {key: value for key, value in _plain(rule).items() if key not in _NOT_IN_A_FILE}
        for rule in alerts.rules()
    ]
    group = {"orgId": 1, "name": "heatloop", "folder": _FOLDER, "interval": "30s", "rules": rules}
    contents = {
        "datasources/heatloop.yaml": {"apiVersion": 1, "datasources": [_DATASOURCE]},
        "dashboards/heatloop.yaml": {"apiVersion": 1, "providers": [_PROVIDER]},
        "alerting/heatloop.yaml": {"apiVersion": 1, "groups": [group]},
        "heatloop/fleet.json": _plain(dashboards.fleet()),
        "heatloop/loop.json": _plain(dashboards.loop()),
        "heatloop/runs.json": _plain(dashboards.runs()),
        "heatloop/edge.json": _plain(dashboards.edge()),
    }
    return {name: json.dumps(content, indent=1, sort_keys=True) + "\n" for name, content in contents.items()}
