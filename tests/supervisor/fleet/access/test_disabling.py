import pytest

from tests.support.supervisors import PASSWORD, Api, LocalSupervisor


@pytest.mark.slow
@pytest.mark.parametrize("is_local", [False, True])
def test_a_disabled_user_is_out_at_once_and_can_be_let_in_again(
    tmp_path, mosquitto, cli, monkeypatch, is_local
):
    place = ["--state-dir", tmp_path] if is_local else []
    with LocalSupervisor(tmp_path, mosquitto.url) as server:
        for name, value in server.api.env.items():
            monkeypatch.setenv(name, value)
        script, browser = server.add_user("bob", "operator"), Api(server.url, None)
        browser.post("/session", name="bob", password=PASSWORD)

        assert cli("users", "disable", "BOB", "--reason", "has left", *place, "--json").json["disabled"]
        assert [client.http.get("/loops").status_code for client in (script, browser)] == [401, 401]
        assert "disabled" in browser.refused("/session", name="bob", password=PASSWORD)["message"]
        assert "disabled" not in browser.refused("/session", name="bob", password="a wrong one")["message"]
        assert "is disabled" in cli("tokens", "add", "bob", *place).err

        assert cli("users", "enable", "bob", *place, "--json").json["disabled"] is None
        assert [client.http.get("/loops").status_code for client in (script, browser)] == [200, 401]
        assert browser.post("/session", name="bob", password=PASSWORD)["role"] == "operator"
        [entry] = server.api.get("/audit", action="disable-user")
        assert (entry["target"], entry["reason"], entry["after"]["disabled"]) == (
            "user:bob",
            "has left",
            True,
        )
        assert len(server.api.get("/audit", action="enable-user")) == 1


def test_the_last_engineer_who_can_get_in_stays(tmp_path, cli):
    def users(*words):
        return cli("users", *words, "--state-dir", tmp_path)

    for name in ("ada", "bob"):
        users("add", name, "--role", "engineer")
    assert users("disable", "bob").status == 0
    for words in (["disable", "ada"], ["remove", "ada"], ["change", "ada", "--role", "viewer"]):
        assert "ada is the last engineer" in users(*words).err
    assert users("remove", "bob").status == 0
