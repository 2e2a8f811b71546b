"""Sends InfluxDB the request that Grafana's provisioned datasource would send."""

import os
import shlex
from base64 import b64encode
from collections.abc import Iterator, Mapping
from typing import Any

import httpx
import yaml

from heatloop.site.checks.findings import TIMEOUT, CheckResult, Examined, check_access
from heatloop.site.installation import GrafanaSetup, expand
from heatloop_edge.errors import InputError
from heatloop_edge.files import read_text

_QUERY = 'SHOW TAG VALUES FROM "samples" WITH KEY = "site"'  # Every dashboard begins with this query.


def check_grafana(examined: Examined) -> Iterator[CheckResult]:
    setup = examined.installation.grafana
    if setup is None:
        yield CheckResult("skipped", "name the file of its variables with --grafana-env")
        return
    for path in (setup.provisioning, *sorted(setup.provisioning.rglob("*"))):
        if found := next(check_access(setup.daemon, path), None):
            remedy = f"run `chmod -R go+rX {shlex.quote(str(setup.provisioning))}`"
            yield found._replace(remedy=remedy) if str(setup.provisioning) in found.detail else found
            break
    file = setup.provisioning / "datasources/heatloop.yaml"
    restore = "put Heatloop's back, as `heatloop init DIR --upgrade` does"
    try:
        request = datasource_request(yaml.safe_load(read_text(file, 1))["datasources"][0], setup.variables)
    except (yaml.YAMLError, LookupError, TypeError, AttributeError, ValueError, httpx.InvalidURL):
        problem = "is not a datasource with a URL" if os.access(file, os.R_OK) else "cannot be read"
        yield CheckResult("failed", f"{file} {problem}", restore)
    else:
        yield _send(request, setup, examined)
    if setup.url:
        try:
            httpx.get(
                f"{setup.url}/api/health", timeout=TIMEOUT, verify=False, trust_env=False
            ).raise_for_status()
        except (httpx.HTTPError, httpx.InvalidURL):
            remedy = f"if it is installed, {setup.daemon.restart}, or see {setup.daemon.log}"
            yield CheckResult("warning", f"Grafana does not answer at {setup.url}", remedy)


def datasource_request(source: Mapping[str, Any], variables: Mapping[str, str]) -> httpx.Request:
    """Build the request of an InfluxQL datasource. A header of its own overrides its Basic authentication."""
    plain, secure = source.get("jsonData", {}), source.get("secureJsonData", {})

    def value(table: Mapping[str, Any], key: str) -> str:
        return expand(str(table.get(key, "")), variables)

    headers = httpx.Headers()
    is_basic = value(source, "basicAuth").lower() == "true"
    if is_basic or value(source, "user"):
        user, password = ("basicAuthUser", "basicAuthPassword") if is_basic else ("user", "password")
        login = f"{value(source, user)}:{value(secure, password)}"
        headers["Authorization"] = f"Basic {b64encode(login.encode()).decode()}"
    for key in plain:
        if key.startswith("httpHeaderName"):
            headers[value(plain, key)] = value(secure, key.replace("Name", "Value")).strip()
    url = f"{value(source, 'url').rstrip('/')}/query"
    query = {"db": value(plain, "dbName") or value(source, "database"), "epoch": "ms"}
    if value(plain, "httpMode") == "POST":
        return httpx.Request("POST", url, params=query, headers=headers, data={"q": _QUERY})
    return httpx.Request("GET", url, params=query | {"q": _QUERY}, headers=headers)


def _send(request: httpx.Request, setup: GrafanaSetup, examined: Examined) -> CheckResult:
    name, database = f"InfluxDB at {request.url.netloc.decode()}", request.url.params["db"]
    then = f"and {setup.daemon.restart}"
    try:
        request.url = httpx.URL(setup.reach(str(request.url)))
        with httpx.Client(timeout=TIMEOUT, trust_env=False) as client:
            answer = client.send(request)
    except (httpx.HTTPError, InputError) as error:
        cause = "its header is malformed" if isinstance(error, httpx.LocalProtocolError) else error
        remedy = f"start InfluxDB, or mend Grafana's HEATLOOP_INFLUX {then}"
        return CheckResult("failed", f"Grafana cannot reach {name}: {cause}", remedy)
    if answer.status_code in (401, 403):
        detail = f"{name} refuses Grafana's credentials ({answer.status_code})"
        return CheckResult("failed", detail, setup.login_remedy)
    remedy = f"mend Grafana's HEATLOOP_INFLUX and HEATLOOP_INFLUX_DATABASE, {then}"
    if examined.influx and database != examined.influx.database:
        detail = (
            f"Grafana reads the database {database!r}, and the supervisor writes {examined.influx.database!r}"
        )
        return CheckResult("failed", detail, remedy)
    if not (answer.is_success and answer.text.startswith('{"results"')) or '"error":' in answer.text:
        return CheckResult(
            "failed", f"{name} answers Grafana with {answer.status_code} {answer.text[:200]}", remedy
        )
    return CheckResult("ok", f"{name} answers Grafana's query")
