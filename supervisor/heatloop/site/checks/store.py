"""InfluxDB as the supervisor meets it, the supervisor's state, and the supervisor itself."""

import os
import shlex
from collections.abc import Iterator
from contextlib import closing

import httpx

from heatloop.fleet.state.check import check_state
from heatloop.fleet.state.folder import DATABASE, HISTORY
from heatloop.history.influx.http import AccessDenied, Http
from heatloop.history.influx.server import SCHEMA_VERSION
from heatloop.history.store import StoreUnavailable
from heatloop.site.checks.findings import IF_UNREADABLE, TIMEOUT, CheckResult, Examined, check_access
from heatloop.sqlite_file import with_sidecars


def check_store(examined: Examined) -> Iterator[CheckResult]:
    if examined.influx is None:
        yield CheckResult("skipped", "history is in SQLite, which is checked with the state")
        return
    site = examined.installation
    # InfluxServer would make the database, and write its marker.
    with closing(Http(examined.influx)) as http:
        try:
            yield _probe(http, examined.influx.database, examined)
        except AccessDenied as error:
            remedy = f"give the token, or the user and password, of one who may write, in {examined.config}"
            yield CheckResult("failed", str(error), remedy)
        except StoreUnavailable as error:
            yield CheckResult(
                "failed", str(error), f"{site.influx.restart}; if that fails, see {site.influx.log}"
            )


def _probe(http: Http, database: str, examined: Examined) -> CheckResult:
    ping = http.request("GET", "/ping", {}, timeout=TIMEOUT)
    if not ping.ok:
        raise http.failure(ping)
    query = {"db": database, "q": 'SELECT max("version") FROM "heatloop_schema" WHERE time > now() - 2d'}
    answer = http.request("GET", "/query", query, timeout=TIMEOUT)
    if "database not found" in answer.text.lower():
        remedy = (
            f"check its name in {examined.config}, or {examined.installation.supervisor.restart} to make it"
        )
        return CheckResult("warning", f"{http.name} has no database {database} yet", remedy)
    result = (http.decoded(answer).get("results") or [{}])[0]
    if "error" in result:
        raise http.failure(answer)
    if any((row[1] or 0) > SCHEMA_VERSION for table in result.get("series", ()) for row in table["values"]):
        return CheckResult("failed", f"a newer Heatloop has written to {database}", "upgrade Heatloop")
    # A write of no points stores nothing, but is refused to one who may not write.
    http.request("POST", "/write", {"db": database}, timeout=TIMEOUT)
    return CheckResult("ok", f"{http.name} lets the supervisor read and write {database}")


def check_own_state(examined: Examined) -> Iterator[CheckResult]:
    folder, site = examined.state_dir, examined.installation
    restore = "stop the supervisor, and put a backup in place with `heatloop restore`"
    if not os.path.lexists(folder):
        # A supervisor that is started by hand makes its own folder.
        yield CheckResult(
            "failed" if site.config else "warning", f"there is no {folder}", f"if there was, {restore}"
        )
        return
    found = list(check_access(site.supervisor, folder, os.W_OK))
    for database in (folder / DATABASE, folder / HISTORY):
        pattern = f"{shlex.quote(str(database))}*"
        for path in with_sidecars(database):
            if barred := list(check_access(site.supervisor, path, os.W_OK, pattern)):
                found += barred
                break
    for problem in check_state(folder):
        is_unread = problem.startswith("cannot ")
        found.append(CheckResult("failed", problem, IF_UNREADABLE if is_unread else restore))
    yield from found or [CheckResult("ok", f"{folder} is sound")]


def check_supervisor(examined: Examined) -> Iterator[CheckResult]:
    host, port = examined.listen
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    url = f"http{'s' if examined.tls_cert else ''}://{f'[{host}]' if ':' in host else host}:{port}"
    daemon = examined.installation.supervisor
    try:
        # Nothing secret is sent, and the certificate is for the name that people use, not for loopback.
        problems = httpx.get(f"{url}/readyz", timeout=TIMEOUT, verify=False, trust_env=False).json()[
            "problems"
        ]
    except httpx.HTTPError:
        # With flags, this may be a check before the first start.
        remedy = f"if it has only just started, try again; else {daemon.restart}, and see {daemon.log}"
        yield CheckResult(
            "failed" if examined.installation.config else "warning", f"{url} does not answer", remedy
        )
    except (ValueError, LookupError, TypeError):
        yield CheckResult("failed", f"another program answers at {url}", "stop it, or choose another port")
    else:
        for problem in problems:
            yield CheckResult("failed", f"{url} is not ready: {problem}", f"mend that, or see {daemon.log}")
        if not problems:
            yield CheckResult("ok", f"{url} is ready")
