"""One database on an InfluxDB server of any version: preparing it, writing lines and running queries."""

import json
import logging
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from heatloop.history.influx.http import AccessDenied, Http, HttpResponse
from heatloop.history.influx.settings import InfluxSettings
from heatloop.history.store import StoreUnavailable, newer_schema
from heatloop_edge.errors import InputError

log = logging.getLogger(__name__)

SCHEMA_VERSION = 1

_HOUR = 3600 * 10**9
_WINDOW = 48 * _HOUR  # InfluxDB 3 Core refuses a query over about 72 hours.
_MOST_WINDOWS = 200
_QUERY_TIMEOUT = 60.0  # A query may take this many seconds.
_RECHECK = 3600.0  # The server's version and the schema's are checked again after this many seconds.
_REJECTED = (400, 413, 422)

Table = dict[str, Any]  # A table is one series of an InfluxQL result: columns, values and maybe tags.


class InfluxServer:
    def __init__(self, settings: InfluxSettings) -> None:
        self.rejection = ""  # This is what the server said when it last rejected a point.
        self.emptied_at: float | None = None  # The database was found emptied at this monotonic time.
        self._is_marked = False
        self._settings = settings
        self._http = Http(settings)
        self._major = 0
        self._prepared_until = -1.0
        self._next_complaint = -1.0
        try:
            self._prepare()
        except AccessDenied as error:
            raise InputError(str(error)) from None
        except StoreUnavailable as error:
            log.warning("%s; trying again when it is needed", error)

    def write(self, lines: Sequence[str]) -> int:
        """Write the lines, and return how many were rejected. The others are stored."""
        self._be_prepared()
        answer = self._post(lines)
        if answer.status in _REJECTED and "partial write" not in answer.text:
            # If it refuses a faultless line too, the points are not to blame and must not be given up.
            self._require(self._post([_marker()]))
        return self._rejected(lines, answer)

    def query(self, statement: str) -> list[Table]:
        self._be_prepared()
        return self._query(statement)

    def windows(self, start: int, end: int) -> Iterator[str]:
        """Yield conditions on time that cover the range (ns) in order, each short enough for this server."""
        self._be_prepared()
        step = max(end - start, 1)
        if self._major >= 3:
            step = _WINDOW
            if end - start > _MOST_WINDOWS * _WINDOW:
                end = min(end, time.time_ns() + _WINDOW)
                start = max(start, end - _MOST_WINDOWS * _WINDOW)
        for first in range(start, end, step):
            yield f"time >= {first} AND time < {min(first + step, end)}"

    def check(self) -> None:
        self._be_prepared()
        try:
            self._require(self._http.request("GET", "/ping", {}, timeout=3.0))
        except StoreUnavailable:
            self._prepared_until = -1.0  # The server may come back without its data.
            raise

    def close(self) -> None:
        self._http.close()

    def _be_prepared(self) -> None:
        if time.monotonic() > self._prepared_until:
            try:
                self._prepare()
            except InputError as error:
                raise StoreUnavailable(str(error)) from None

    def _prepare(self) -> None:
        """Learn the server's version, refuse a newer schema, and make sure that the database is there."""
        ping = self._require(self._http.request("GET", "/ping", {}))
        version = re.match(r"v?(\d+)\.", ping.headers.get("X-Influxdb-Version", ""))
        # What suits version 3 also suits the hosted kinds, which state no version.
        self._major = int(version[1]) if version else 3
        recent = f" WHERE time >= {time.time_ns() - _WINDOW}" if self._major >= 3 else ""
        markers = self._query(f'SELECT max("version") FROM "heatloop_schema"{recent}')
        if self._is_marked and not markers:
            self.emptied_at = time.monotonic()
        for table in markers:
            if (found := int(table["values"][0][1] or 0)) > SCHEMA_VERSION:
                store = f"the database {self._settings.database} of {self._http.name}"
                raise newer_schema(store, found, SCHEMA_VERSION)
        answer = self._post([_marker()])
        if answer.status == 404:
            self._create_database()
            answer = self._post([_marker()])
        self._require(answer)
        self._is_marked = True
        self._prepared_until = time.monotonic() + _RECHECK

    def _create_database(self) -> None:
        """Create the database in 1.x or 2.x. In InfluxDB 3 the first write creates it."""
        name, org = self._settings.database, self._settings.org
        try:
            if self._major == 1:
                self._require(self._http.request("POST", "/query", {"q": f'CREATE DATABASE "{name}"'}))
            elif self._major == 2 and org:
                orgs = self._http.decoded(self._http.request("GET", "/api/v2/orgs", {"org": org}))
                for each in orgs.get("orgs", ()):
                    bucket = {"orgID": each["id"], "name": name, "retentionRules": []}
                    self._http.request("POST", "/api/v2/buckets", {}, bucket)
        except AccessDenied:
            raise AccessDenied(
                f"{self._http.name} has no database {name}, and these credentials may not create it"
            ) from None

    def _post(self, lines: Sequence[str]) -> HttpResponse:
        name, org = self._settings.database, self._settings.org
        body = "\n".join(lines).encode()
        if self._major == 1 or (self._major == 2 and not org):
            return self._http.request("POST", "/write", {"db": name}, body)
        target = {"bucket": name, "precision": "ns"} | ({"org": org} if org else {})
        return self._http.request("POST", "/api/v2/write", target, body)

    def _rejected(self, lines: Sequence[str], answer: HttpResponse) -> int:
        if answer.status not in _REJECTED:
            self._require(answer)
            return 0
        if "partial write" in answer.text or len(lines) == 1:
            self.rejection = _cause(answer)
            if time.monotonic() > self._next_complaint:
                self._next_complaint = time.monotonic() + 60
                log.warning("points were rejected: %s", self._http.failure(answer))
            return min(_count_rejected(answer.text), len(lines))
        # Some versions store nothing of a request with one bad line, so halve it until that line is alone.
        halves = lines[: len(lines) // 2], lines[len(lines) // 2 :]
        return sum(self._rejected(half, self._post(half)) for half in halves)

    def _query(self, statement: str) -> list[Table]:
        query = {"db": self._settings.database, "q": statement, "epoch": "ns"}
        answer = self._http.request("GET", "/query", query, timeout=_QUERY_TIMEOUT)
        if not answer.ok and _lacks_database(answer.text):
            return []
        result = (self._http.decoded(answer).get("results") or [{}])[0]
        if "error" in result and not _lacks_database(result["error"]):
            raise StoreUnavailable(f"{self._http.name} failed on a query: {result['error'][:300]}")
        return [table for table in result.get("series", ()) if table.get("values")]

    def _require(self, answer: HttpResponse) -> HttpResponse:
        if not answer.ok:
            self._prepared_until = -1.0  # The database may have been dropped, or the server replaced.
            raise self._http.failure(answer)
        return answer


def _marker() -> str:
    """Return the schema's marker, dated this hour so that no retention policy drops or refuses it."""
    return f"heatloop_schema version={SCHEMA_VERSION}.0 {time.time_ns() // _HOUR * _HOUR + SCHEMA_VERSION}"


def _lacks_database(error: str) -> bool:
    return "database not found" in error.lower()


def _cause(answer: HttpResponse) -> str:
    """Return the server's own words for a rejection, without their wrapping and their count."""
    text = answer.text
    with suppress(ValueError, AttributeError):
        document = json.loads(text)
        text = str(document.get("data") or document.get("error") or document.get("message") or text)
    return " ".join(re.sub(r"^.*partial write: |dropped=\d+", "", text[:1000]).split())[:200]


def _count_rejected(error: str) -> int:
    dropped = re.findall(r"dropped=(\d+)", error)
    named = error.count("unable to parse") + error.count('"line_number"')
    return max(1, named + (int(dropped[-1]) if dropped else 0))
