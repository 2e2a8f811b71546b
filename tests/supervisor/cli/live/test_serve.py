import psutil

from tests.support.services import wait_until
from tests.support.supervisors import Api, SupervisorProcess


def test_a_first_start_says_how_to_get_in_and_a_stop_leaves_no_process(tmp_path, mosquitto, cli):
    with SupervisorProcess(tmp_path / "serve", mosquitto.url, token=None) as serve:
        wait_until(lambda: "heatloop tokens add NAME --state-dir" in serve.log.read_text(), "the hint")
        assert serve.api.http.get("/loops").status_code == 401
        assert cli("users", "add", "ada", "--role", "engineer", "--state-dir", serve.state_dir).status == 0
        ada = Api(serve.url, cli("tokens", "add", "ada", "--state-dir", serve.state_dir).out.strip())
        assert [each["action"] for each in ada.get("/audit")] == ["issue-token", "add-user"]
        assert ada.http.post("/fits", content=b"no log").status_code == 422
        workers = psutil.Process(serve.process.pid).children()
        assert len(workers) == 1
        assert serve.stop() == 0
        assert not workers[0].is_running() and "Traceback" not in serve.log.read_text()


def test_a_mistyped_state_folder_is_not_made(tmp_path, cli):
    assert "holds no supervisor's state" in cli("tokens", "list", "--state-dir", tmp_path / "typo").err
    assert not (tmp_path / "typo").exists()
