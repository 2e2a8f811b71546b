"""Every route against every role and against no login. A new route fails here until it has a line."""

import re

import pytest

from heatloop.fleet.access.roles import ROLES
from heatloop.web.app import build_app
from tests.support.services import Mosquitto
from tests.support.supervisors import PASSWORD, Api, LocalSupervisor

ANYONE = None
LOOP = "/api/v1/loops/{site}/{agent}/{loop}"
LEAST_ROLE = {
    "GET /": ANYONE,
    "GET /console": ANYONE,
    "GET /healthz": ANYONE,
    "GET /readyz": ANYONE,
    "GET /metrics": "viewer",
    "GET /api/v1/openapi.json": ANYONE,
    "POST /api/v1/session": ANYONE,
    "GET /api/v1/session": "viewer",
    "DELETE /api/v1/session": "viewer",
    "PUT /api/v1/session/password": "viewer",
    "GET /api/v1/users": "engineer",
    "POST /api/v1/users": "engineer",
    "PATCH /api/v1/users/{name}": "engineer",
    "DELETE /api/v1/users/{name}": "engineer",
    "GET /api/v1/tokens": "engineer",
    "POST /api/v1/tokens": "engineer",
    "DELETE /api/v1/tokens/{id}": "engineer",
    "GET /api/v1/audit": "viewer",
    "GET /api/v1/audit/export": "viewer",
    "GET /api/v1/verify": "viewer",
    "PUT /api/v1/session/preferences": "viewer",
    "GET /api/v1/sparklines": "viewer",
    f"GET {LOOP}/signals": "viewer",
    "POST /api/v1/off": "operator",
    f"POST {LOOP}/machine": "operator",
    "GET /api/v1/runs": "viewer",
    "GET /api/v1/runs/export": "viewer",
    "GET /api/v1/runs/overlay": "viewer",
    "GET /api/v1/runs/{id}": "viewer",
    "GET /api/v1/runs/{id}/trace": "viewer",
    "GET /api/v1/runs/{id}/export": "viewer",
    "GET /api/v1/runs/{id}/report": "viewer",
    "POST /api/v1/runs/{id}/sign": "engineer",
    "GET /api/v1/retention": "viewer",
    "PATCH /api/v1/retention": "engineer",
    "GET /api/v1/agents": "viewer",
    "DELETE /api/v1/agents/{site}/{agent}": "engineer",
    "POST /api/v1/agents/{site}/{agent}/reinstate": "engineer",
    "GET /api/v1/rejected": "viewer",
    "GET /api/v1/agents/{site}/{agent}/rejected": "viewer",
    "DELETE /api/v1/agents/{site}/{agent}/rejected": "engineer",
    f"DELETE {LOOP}": "engineer",
    f"POST {LOOP}/reinstate": "engineer",
    "GET /api/v1/loops": "viewer",
    "GET /api/v1/events": "viewer",
    f"GET {LOOP}": "viewer",
    f"GET {LOOP}/trend": "viewer",
    f"GET {LOOP}/log": "viewer",
    f"GET {LOOP}/export": "viewer",
    f"POST {LOOP}/operate": "operator",
    f"POST {LOOP}/follow": "operator",
    f"POST {LOOP}/reset": "operator",
    f"POST {LOOP}/accept": "engineer",
    f"POST {LOOP}/experiment": "engineer",
    f"POST {LOOP}/experiment/end": "operator",
    f"PUT {LOOP}/programs/{{name}}": "engineer",
    f"DELETE {LOOP}/programs/{{name}}": "engineer",
    f"POST {LOOP}/programs/{{name}}/start": "operator",
    f"POST {LOOP}/programs/{{name}}/plan": "operator",
    f"GET {LOOP}/program-plan": "viewer",
    f"POST {LOOP}/recipes/{{name}}": "engineer",
    "GET /api/v1/recipes": "viewer",
    "GET /api/v1/recipes/{name}": "viewer",
    "PUT /api/v1/recipes/{name}": "engineer",
    "GET /api/v1/recipes/{name}/versions": "viewer",
    "GET /api/v1/recipes/{name}/diff": "viewer",
    "POST /api/v1/recipes/{name}/retire": "engineer",
    "POST /api/v1/program-files": "engineer",
    f"POST {LOOP}/program-preview": "operator",
    f"POST {LOOP}/program": "operator",
    f"POST {LOOP}/identify": "engineer",
    "POST /api/v1/fits": "engineer",
    "GET /api/v1/fits/{id}": "viewer",
    f"POST {LOOP}/design": "engineer",
    f"POST {LOOP}/tuning": "engineer",
    f"POST {LOOP}/trial/confirm": "engineer",
    f"POST {LOOP}/trial/revert": "operator",
    f"POST {LOOP}/rollback": "engineer",
    f"GET {LOOP}/versions": "viewer",
    f"GET {LOOP}/diff": "viewer",
    f"POST {LOOP}/autotune": "engineer",
    "GET /api/v1/jobs": "viewer",
    "GET /api/v1/jobs/{id}": "viewer",
    "POST /api/v1/jobs/{id}/cancel": "operator",
    f"POST {LOOP}/proposals": "engineer",
    "GET /api/v1/proposals": "viewer",
    "GET /api/v1/proposals/{id}": "viewer",
    "POST /api/v1/proposals/{id}/approve": "engineer",
    "POST /api/v1/proposals/{id}/reject": "engineer",
    "POST /api/v1/proposals/{id}/confirm": "engineer",
    "POST /api/v1/proposals/{id}/revert": "operator",
    "GET /api/v1/ranking": "viewer",
    f"GET {LOOP}/performance": "viewer",
    f"GET {LOOP}/policy": "viewer",
    f"PUT {LOOP}/policy": "engineer",
    "GET /api/v1/alarms": "viewer",
    "GET /api/v1/alarms/history": "viewer",
    "POST /api/v1/alarms/{id}/acknowledge": "operator",
    "POST /api/v1/alarms/{id}/shelve": "operator",
    "POST /api/v1/alarms/{id}/unshelve": "operator",
    "POST /api/v1/alarms/acknowledge": "operator",
    "GET /api/v1/notifications": "engineer",
    "POST /api/v1/notifications/routes": "engineer",
    "PATCH /api/v1/notifications/routes/{name}": "engineer",
    "DELETE /api/v1/notifications/routes/{name}": "engineer",
    "POST /api/v1/notifications/routes/{name}/test": "engineer",
    "PUT /api/v1/notifications/heartbeat": "engineer",
    "DELETE /api/v1/notifications/heartbeat": "engineer",
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("roles")
    with Mosquitto(folder) as broker, LocalSupervisor(folder / "state", broker.url) as server:
        server.clients = {role: server.add_user(role, role) for role in ROLES}
        yield server


def routes_of(router, prefix=""):
    """From the router itself: OpenAPI leaves out mounts and hidden routes."""
    for route in router.routes:
        if hasattr(route, "original_router"):
            yield from routes_of(route.original_router, prefix + route.include_context.prefix)
        else:
            methods = getattr(route, "methods", None) or {"GET"}
            yield from (f"{method} {prefix}{route.path}" for method in methods - {"HEAD"})


def test_every_route_has_an_expectation(server):
    assert sorted(routes_of(build_app(server.supervisor))) == sorted(LEAST_ROLE)


def call(client, route):
    method, path = route.split()
    url = client.url + re.sub(r"{\w+}", "1", path)
    return client.http.request(method, url, json={}, params={"model": "none"})  # so that no fit starts


def assert_fits(role, route, status):
    least = LEAST_ROLE[route]
    if least is ANYONE or (role and ROLES.index(role) >= ROLES.index(least)):
        assert status not in (401, 403, 405, 500), route
    else:
        assert status == (403 if role else 401), route


@pytest.mark.parametrize("role", ROLES)
def test_each_role_with_a_token(server, role):
    for route in LEAST_ROLE:
        assert_fits(role, route, call(server.clients[role], route).status_code)


@pytest.mark.parametrize("token", [None, "hl_not-a-token"])
def test_no_login(server, token):
    stranger = Api(server.url, token)
    for route in LEAST_ROLE:
        assert_fits(None, route, call(stranger, route).status_code)


@pytest.mark.parametrize("role", ROLES)
def test_each_role_with_a_session_and_every_change_needs_its_csrf_token(server, role):
    browser = Api(server.url, None)
    csrf = browser.post("/session", name=role, password=PASSWORD)["csrf_token"]
    for route, least in LEAST_ROLE.items():
        if least and not route.startswith("GET"):
            assert call(browser, route).status_code == 403, route
    browser.http.headers["X-CSRF-Token"] = csrf
    for route in sorted(LEAST_ROLE, key=lambda route: route == "DELETE /api/v1/session"):
        assert_fits(role, route, call(browser, route).status_code)
