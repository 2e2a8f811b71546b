"""A real supervisor, in this process or in one of its own, and a client for its API."""

import sys
from contextlib import contextmanager
from types import SimpleNamespace

import httpx

from heatloop.fleet.access.tokens import NewToken
from heatloop.fleet.access.users import NewUser
from heatloop.history import InfluxSettings
from heatloop.web import Server, ServerSettings
from heatloop_edge.link.session import MqttSettings
from tests.support.agents import AgentProcess
from tests.support.services import Mosquitto, Service, wait_until

TOKEN = "an-engineers-token-for-tests"
PASSWORD = "a password for tests"


class Api:
    """Paths are below /api/v1. `get` and `post` assert success and give the JSON; `http` gives responses."""

    def __init__(self, url, token=TOKEN, verify=False):
        self.url, self.token = url, token
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(
            base_url=f"{url}/api/v1",
            headers=headers,
            timeout=120,
            trust_env=False,
            verify=verify,
            limits=httpx.Limits(max_keepalive_connections=0),
        )

    @property
    def env(self):
        """For the `heatloop` command."""
        return {"HEATLOOP_URL": self.url, "HEATLOOP_TOKEN": self.token}

    def get(self, path, **query):
        return _content(self.http.get(path, params=query))

    def post(self, path, **body):
        return _content(self.http.post(path, json=body))

    def refused(self, path, **body):
        """The error of a POST that must fail, with its status."""
        response = self.http.post(path, json=body)
        assert response.is_error, response.text[:500]
        return response.json() | {"status": response.status_code}

    def loop(self, id="plant1/pi/oven", until=lambda loop: loop["online"] and loop["reading"]):
        """The loop, once it is known and `until` holds."""

        def look():
            response = self.http.get(f"/loops/{id}")
            return response.is_success and until(response.json()) and response.json()

        return wait_until(look, f"the loop {id}")

    def job(self, id):
        """The job, once it has ended."""
        return wait_until(
            lambda: (job := self.get(f"/jobs/{id}"))["state"] != "running" and job, "a job", 240
        )


def _content(response):
    assert response.is_success, f"{response.status_code} {response.text}"
    return response.json()


class LocalSupervisor(Server):
    """In this process: `.api` is an engineer's client, and `.supervisor` holds the parts. It can restart."""

    def __init__(self, folder, mqtt_url, influx: InfluxSettings | None = None, **settings):
        mqtt = MqttSettings(url=mqtt_url)
        super().__init__(ServerSettings(folder, mqtt, influx, **{"port": 0, "token": TOKEN} | settings))

    def start(self):
        super().start()
        self.api = Api(self.url)
        return self

    __enter__ = start

    def add_user(self, name, role):
        """A client with this new user's token. Their password is PASSWORD."""
        self.supervisor.users.add(NewUser(name=name, role=role, password=PASSWORD), "tests")
        return Api(self.url, self.supervisor.tokens.issue(NewToken(user=name), "tests").token)


class SupervisorProcess(Service):
    """`heatloop serve` with `flags`. It can be killed and started again on the same port and state."""

    def __init__(self, folder, mqtt_url, *flags, token=TOKEN):
        super().__init__(folder)
        self.state_dir = self.folder / "state"
        self.url = f"http://127.0.0.1:{self.port}"
        self.api = Api(self.url, token)
        self.flags = ["--mqtt", mqtt_url, "--state-dir", self.state_dir, *flags]

    def command(self):
        serve = [sys.executable, "-m", "heatloop", "serve", "--listen", f"127.0.0.1:{self.port}"]
        return ["env", f"HEATLOOP_TOKEN={self.api.token or ''}", *serve, *map(str, self.flags)]

    def is_ready(self):
        try:
            return self.api.http.get(f"{self.url}/healthz").is_success
        except httpx.TransportError:
            return False

    def stop(self):
        """As systemd would. Returns the exit status."""
        self.process.terminate()
        return self.process.wait(60)


@contextmanager
def running_site(folder, loops, *, speed=50, **settings):
    """A broker, the agent plant1/pi and a supervisor, once every loop has reported."""
    with (
        Mosquitto(folder / "broker") as broker,
        AgentProcess(folder / "edge", broker.url, loops, speed=speed) as agent,
        LocalSupervisor(folder / "supervisor", broker.url, **settings) as server,
    ):
        for name in loops:
            server.api.loop(f"plant1/pi/{name}")
        yield SimpleNamespace(broker=broker, agent=agent, server=server, api=server.api)
