import json
import os
import tempfile
from typing import NamedTuple

# Small matrices run slower on several threads, and the test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from heatloop.cli.main import main
from heatloop_edge.loading import loading
from tests.support.services import Influxd, Mosquitto
from tests.support.sharing import FOLDER_VARIABLE

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_configure(config):
    if not hasattr(config, "workerinput"):  # The workers inherit the variable.
        folder = tempfile.TemporaryDirectory(prefix="heatloop-shared-")
        config.add_cleanup(folder.cleanup)
        os.environ[FOLDER_VARIABLE] = folder.name


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The modules and the tests last the whole run, so the collector need not search them again and again."""
    with loading():
        return (yield)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run `heatloop` in this process."""

    def run(*words):
        status = main([str(word) for word in words])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as broker:
        yield broker


@pytest.fixture(scope="session")
def influxd(tmp_path_factory):
    """Shared by the tests of one worker: use a database of your own."""
    with Influxd(tmp_path_factory.mktemp("influxd")) as server:
        yield server
