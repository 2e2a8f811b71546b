"""What is peculiar to InfluxDB: real 1.6, and a mock of how the later versions are documented to answer."""

import json
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import httpx
import pytest

from heatloop.history import InfluxSettings, StoreUnavailable, open_history
from heatloop.history.store import Delivery
from heatloop_edge.errors import InputError
from tests.support.services import Influxd
from tests.support.telemetry import ALL_TIME, OVEN, SECOND, T0, new_database, row, rows

HOUR = 3600 * SECOND


def batch(samples):
    return [Delivery(*OVEN[:2], samples)]


def post(settings, path, body="", **query):
    url = settings.url + path
    httpx.post(
        url, params={"db": settings.database, **query}, content=body, trust_env=False
    ).raise_for_status()


def test_a_point_that_the_database_rejects_is_counted_and_the_rest_are_stored(influxd):
    settings = new_database(influxd)
    with open_history("", settings) as history:
        post(settings, "/write", f'samples,site=other x_flow="text" {T0}')
        assert history.write(batch([row(1), row(2, extras={"flow": 1.0}), row(3)])) == 1
        assert history.samples(OVEN, *ALL_TIME).elapsed.tolist() == [1, 3]


def test_points_older_than_the_retention_never_block_the_newer(influxd):
    settings = new_database(influxd)
    post(settings, "/query", q=f"CREATE DATABASE {settings.database} WITH DURATION 1d")
    with open_history("", settings) as history:
        assert history.write(batch([row(1), row(2, start=time.time_ns())])) == 3  # with its two rollups
        assert history.samples(OVEN, *ALL_TIME).elapsed.tolist() == [2]


def test_a_newer_schema_is_refused(influxd):
    settings = new_database(influxd)
    open_history("", settings).close()
    post(settings, "/write", "heatloop_schema version=2")
    with pytest.raises(InputError, match="schema version 2"):
        open_history("", settings)


def test_a_dropped_database_is_made_again(influxd):
    settings = new_database(influxd)
    with open_history("", settings) as history:
        post(settings, "/query", q=f"DROP DATABASE {settings.database}")
        with pytest.raises(StoreUnavailable, match="not found"):
            history.write(batch(rows([1])))
        assert history.write(batch(rows([1]))) == 0
        assert len(history.trend(OVEN, *ALL_TIME)) == 1


def test_the_server_may_be_down_at_the_start_and_a_failed_write_leaves_the_rollups_right(tmp_path):
    server = Influxd(tmp_path)
    with open_history("", new_database(server)) as history:
        with pytest.raises(StoreUnavailable, match="cannot be reached"):
            history.check()
        with server:
            history.write(batch([row(1, 20.0)]))
        with pytest.raises(StoreUnavailable, match="cannot be reached"):
            history.write(batch([row(2, 99.0)]))
        with server:
            history.write(batch([row(2, 99.0)]))
            assert [each.tolist() for each in history.trend(OVEN, *ALL_TIME).output] == [[20], [99]]


class Mock(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.version = "v2.9.0"
        self.has_database = True
        self.judge = lambda lines: None  # or a status and a message, and then nothing is stored
        self.requests, self.lines = [], []

    def answer(self, path, body):
        if path == "/ping":
            return 204, None
        if path == "/api/v2/orgs":
            return 200, {"orgs": [{"id": "0123"}]}
        if path == "/api/v2/buckets" or (path == "/api/v2/write" and self.version.startswith("3")):
            self.has_database = True
        if path == "/query":
            return 200, {"results": [{} if self.has_database else {"error": "database not found: heatloop"}]}
        if not self.has_database:
            return 404, {"message": 'bucket "heatloop" not found'}
        if path.endswith("/write"):
            if verdict := self.judge(body.split("\n")):
                return verdict[0], {"message": verdict[1]}
            self.lines += [line for line in body.split("\n") if line.startswith("samples,")]
        return 204, None

    def asked(self, path):
        return [request[1:] for request in self.requests if request[0] == path]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, body = urlsplit(self.path), self.rfile.read(int(self.headers["Content-Length"] or 0)).decode()
        self.server.requests.append(
            (url.path, dict(parse_qsl(url.query)), self.headers["Authorization"], body)
        )
        status, document = self.server.answer(url.path, body)
        self.send_response(status)
        self.send_header("X-Influxdb-Version", self.server.version)
        self.end_headers()
        self.wfile.write(json.dumps(document).encode() if document else b"")

    do_POST = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def mock():
    with Mock() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def opened(mock, **settings):
    return open_history("", InfluxSettings(url=mock.url, **(settings or {"token": "t0ken", "org": "works"})))


V2 = {"bucket": "heatloop", "precision": "ns"}


@pytest.mark.parametrize(
    ("version", "settings", "path", "query", "authorisation"),
    [
        ("1.8.10", {"username": "ada", "password": "pw"}, "/write", {"db": "heatloop"}, "Basic YWRhOnB3"),
        ("v2.9.0", {"token": "t", "org": "a & b"}, "/api/v2/write", V2 | {"org": "a & b"}, "Token t"),
        ("v2.9.0", {"token": "t"}, "/write", {"db": "heatloop"}, "Token t"),
        ("3.4.1", {"token": "t"}, "/api/v2/write", V2, "Token t"),
    ],
)
def test_each_version_is_written_to_in_its_own_way(mock, version, settings, path, query, authorisation):
    mock.version = version
    with opened(mock, **settings) as history:
        assert history.write(batch([row(1, None, extras={"flow": 2.0})])) == 0
    assert mock.asked(path)[-1][:2] == (query, authorisation)
    assert mock.lines == [
        'samples,agent=pi-07,loop=oven,site=plant1 elapsed=1.0,mode="auto",input=0.0,setpoint=50.0,'
        f"x_flow=2.0 {T0 + SECOND}"
    ]


@pytest.mark.parametrize(("version", "buckets"), [("v2.9.0", ["0123"]), ("3.4.1", [])])
def test_a_missing_bucket_is_created(mock, version, buckets):
    mock.version, mock.has_database = version, False
    with opened(mock) as history:
        assert history.write(batch(rows([1]))) == 0
    assert [json.loads(body)["orgID"] for *_, body in mock.asked("/api/v2/buckets")] == buckets


@pytest.mark.parametrize("status", [400, 401, 403, 404, 413, 422, 429, 500, 503])
def test_a_refusal_of_everything_is_an_outage_and_no_point_is_given_up(mock, status):
    with opened(mock) as history:
        mock.judge = lambda lines: (status, "no")
        with pytest.raises(StoreUnavailable, match=str(status)):
            history.write(batch(rows(range(9))))


def test_wrong_credentials_are_bad_input_at_the_start(mock):
    mock.judge = lambda lines: (401, "unauthorized access")
    with pytest.raises(InputError, match="refuses these credentials"):
        opened(mock)


def test_a_partial_write_is_counted_as_the_server_says(mock):
    with opened(mock) as history:
        mock.judge = lambda lines: (
            422,
            "failure writing points to database: partial write: conflict dropped=2",
        )
        assert history.write(batch(rows(range(9)))) == 2


@pytest.mark.parametrize(
    ("judge", "stored"),
    [
        (lambda lines: any("elapsed=3.0" in line for line in lines) and (400, "parsing failed"), 19),
        (lambda lines: len(lines) > 4 and (413, "too large"), 20),
    ],
)
def test_a_request_that_is_refused_whole_is_split(mock, judge, stored):
    with opened(mock) as history:
        mock.judge = judge
        assert history.write(batch(rows(range(20)))) == 20 - stored
    assert len(set(mock.lines)) == stored


def test_version_3_is_never_asked_for_over_72_hours_at_once(mock):
    mock.version = "3.4.1"
    with opened(mock) as history:
        mock.requests.clear()
        history.trend(OVEN, T0, T0 + 720 * HOUR)
        spans = [re.search(r">= (\d+) AND time < (\d+)", query["q"]) for query, *_ in mock.asked("/query")]
        starts, ends = zip(*[(int(span[1]), int(span[2])) for span in spans], strict=True)
        assert (*starts, T0 + 720 * HOUR) == (T0, *ends)
        assert max(end - start for start, end in zip(starts, ends, strict=True)) < 72 * HOUR


def test_reads_in_windows_give_the_same_as_in_one_piece(influxd, monkeypatch):
    with open_history("", new_database(influxd)) as history:
        history.write(batch(rows(range(0, 9 * 86400, 1001), extras={"flow": 1.0})))
        span = T0 + 17, T0 + 9 * 24 * HOUR

        def read():
            trend = history.trend(OVEN, *span, points=37)
            arrays = [history.samples(OVEN, *span).time, trend.time, *trend.output]
            return [each.tolist() for each in arrays], history.census(OVEN, *span), history.latest(*span)

        whole = read()
        monkeypatch.setattr(history._server, "_major", 3)
        assert read() == whole
