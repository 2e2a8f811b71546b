import json

import pytest

from tests.support.services import Mosquitto, wait_until
from tests.support.supervisors import PASSWORD, TOKEN, Api, LocalSupervisor

OPERATE = "/loops/a/b/c/operate"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("access")
    with Mosquitto(folder) as broker, LocalSupervisor(folder / "state", broker.url) as server:
        yield server


def log_in(server, name, password=PASSWORD):
    browser = Api(server.url, None)
    browser.http.headers["X-CSRF-Token"] = browser.post("/session", name=name, password=password)[
        "csrf_token"
    ]
    return browser


def status(client):
    return client.http.get("/session").status_code


def test_the_last_engineer_stays(server):
    engineers = [each["name"] for each in server.api.get("/users") if each["role"] == "engineer"]
    server.add_user("chief", "engineer")
    for name in engineers:
        server.api.http.delete(f"/users/{name}")
    assert server.api.http.delete("/users/chief").status_code == 409
    assert server.api.http.patch("/users/chief", json={"role": "viewer"}).status_code == 409


def test_no_secret_is_stored_or_audited(server):
    ada = server.add_user("ada", "viewer")
    cookie = log_in(server, "ada").http.cookies["heatloop_session"]
    Api(server.url, None).refused("/session", name=PASSWORD, password="in the wrong field")
    stored = b"".join(path.read_bytes() for path in server.settings.state_dir.glob("supervisor.db*"))
    assert b"$argon2id$" in stored
    for secret in (PASSWORD, ada.token, cookie, TOKEN):
        assert secret.encode() not in stored


def test_a_token_ends_when_revoked_or_expired(server):
    server.add_user("bob", "operator")
    issued = server.api.post("/tokens", user="bob", label="hmi")
    bob = Api(server.url, issued["token"])
    assert bob.get("/session")["role"] == "operator"
    server.api.http.delete(f"/tokens/{issued['id']}", params={"reason": "lost"})
    assert status(bob) == 401
    entry = server.api.get("/audit", target=f"token:{issued['id']}")[0]
    assert (entry["reason"], entry["before"]["revoked"]) == ("lost", None)
    brief = Api(server.url, server.api.post("/tokens", user="bob", days=1e-6)["token"])
    wait_until(lambda: status(brief) == 401, "the token's expiry")


def test_a_token_never_outranks_or_outlives_its_user(server):
    cat = server.add_user("cat", "operator")
    browser = log_in(server, "cat")
    assert server.api.refused("/tokens", user="cat", role="engineer")["status"] == 422
    server.api.http.patch("/users/cat", json={"role": "viewer"})
    assert [each.get("/session")["role"] for each in (cat, browser)] == ["viewer"] * 2
    server.api.http.delete("/users/cat")
    server.add_user("cat", "viewer")
    assert (status(cat), status(browser)) == (401, 401)


def test_a_session_ends_on_logout_and_on_a_new_password(server):
    server.add_user("dan", "viewer")
    first, second = log_in(server, "dan"), log_in(server, "DAN")
    cookies = dict(first.http.cookies)
    first.http.delete("/session")
    first.http.cookies = cookies
    assert (status(first), status(second)) == (401, 200)
    change = {"current": "a wrong one", "password": "another password"}
    assert second.http.put("/session/password", json=change).status_code == 401
    assert second.http.put("/session/password", json=change | {"current": PASSWORD}).is_success
    assert (status(second), status(log_in(server, "dan", "another password"))) == (401, 200)


def test_failed_logins_are_limited_and_audited(server):
    server.add_user("eve", "viewer")
    browser = Api(server.url, None)
    statuses = [browser.refused("/session", name="eve", password="guess")["status"] for _ in range(6)]
    assert statuses == [401] * 5 + [429]
    locked = browser.http.post("/session", json={"name": "Eve", "password": PASSWORD})
    assert locked.status_code == 429 and 0 < int(locked.headers["retry-after"]) <= 300
    assert [each["outcome"] for each in server.api.get("/audit", user="eve")] == ["refused"] * 5


def test_a_user_without_a_password_cannot_log_in_and_a_short_one_is_refused(server):
    server.api.post("/users", name="robot", role="viewer")
    assert Api(server.url, None).refused("/session", name="robot", password="")["status"] == 401
    assert (
        "at least 10" in server.api.refused("/users", name="fay", role="viewer", password="short")["message"]
    )
    assert "xxx" not in server.api.refused("/users", name="fay", role="viewer", password="x" * 300)["message"]


@pytest.mark.parametrize("header", [{"Origin": "http://elsewhere.example"}, {"Sec-Fetch-Site": "same-site"}])
def test_another_site_can_neither_log_in_nor_change(server, header):
    name = next(iter(header))
    server.add_user(name, "operator")
    browser = log_in(server, name)
    assert browser.http.post(OPERATE, json={"mode": "off"}, headers={"Origin": server.url}).status_code == 404
    assert browser.http.post(OPERATE, json={"mode": "off"}, headers=header).status_code == 403
    login = {"name": name, "password": PASSWORD}
    assert browser.http.post("/session", json=login, headers=header).status_code == 403
    cookie = browser.http.post("/session", json=login).headers["set-cookie"].lower()
    assert "httponly" in cookie and "samesite=strict" in cookie


@pytest.mark.parametrize(
    ("content", "code", "cause"),
    [
        (b" " * (2 << 20), 413, "larger than 1 MB"),
        ([b" " * (1 << 19)] * 3, 413, "larger than 1 MB"),
        (b"[" * 100_000, 422, "nested more than 32"),
        (b'{"mode": ', 422, "not JSON"),
        (b"\xff\xfe{", 400, "parsing the body"),
        (b'{"setpoint": NaN}', 422, "setpoint: Input should be a finite number"),
        (b'{"setpont": 50}', 422, "setpont: unknown setting"),
        (b'{"mode": "\\ud800"}', 422, "mode"),
        (b'{"mode": "off", "reason": "\\ud800"}', 422, "reason"),
        (b"{}", 422, "give a mode"),
        (b"", 422, "body: required"),
        (json.dumps({"mode": "off", "reason": '\\"' + "[" * 99}).encode(), 404, "a/b/c"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_body_gets_one_clear_error(server, content, code, cause):
    content = iter(content) if isinstance(content, list) else content
    response = server.api.http.post(OPERATE, content=content, headers={"Content-Type": "application/json"})
    assert (response.status_code, set(response.json())) == (code, {"error", "message"})
    assert cause in response.json()["message"]
    assert "frame-ancestors 'none'" in response.headers["content-security-policy"]


def test_a_password_that_is_not_text_is_no_crash(server):
    body = b'{"name": "ada", "password": "\\ud800 and so on"}'
    response = server.api.http.post("/session", content=body, headers={"Content-Type": "application/json"})
    assert response.is_client_error


def test_an_upload_has_its_own_limit(server):
    response = server.api.http.post("/fits", content=b"0" * (33 << 20))
    assert (response.status_code, response.json()["message"]) == (413, "the request is larger than 32 MB")


def test_openapi_describes_the_routes_and_nothing_comes_from_outside(server):
    document = Api(server.url, None).get("/openapi.json")
    assert {"token": []} in document["paths"]["/api/v1/loops"]["get"]["security"]
    assert "ms" in document["components"]["schemas"]["TuneOptions"]["properties"]
    assert server.api.http.get(f"{server.url}/docs").status_code == 404
