"""Every number that any route takes, too large for a float: the answer names the field."""

import re
from functools import partial

import pytest

from tests.support.agents import simulated_loop
from tests.support.supervisors import running_site

HUGE = 10**400
PATH_VALUES = {"site": "plant1", "agent": "pi", "loop": "oven"}


def spoilt(schema, schemas):
    """Yield each field's name, with a value of this schema in which only that field is given, and is huge."""
    if reference := schema.get("$ref"):
        # Controllers nest in thousands of ways, so each named schema is used up by its first visit.
        yield from spoilt(schemas.pop(reference.rpartition("/")[2], {}), schemas)
        return
    if schema.get("type") in ("number", "integer"):
        yield None, HUGE
    for choice in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from spoilt(choice, schemas)
    for item in (*schema.get("prefixItems", ()), *filter(None, [schema.get("items")])):
        yield from ((field, [value]) for field, value in spoilt(item, schemas))
    properties = schema.get("properties", {})
    kind = {"kind": properties["kind"]["const"]} if "const" in properties.get("kind", {}) else {}
    entries = [schema.get("additionalProperties"), *schema.get("patternProperties", {}).values()]
    for name, each in [*properties.items(), *(("flow", each) for each in entries if isinstance(each, dict))]:
        yield from ((field or name, kind | {name: value}) for field, value in spoilt(each, schemas))


def url(path, **given):
    return re.sub(r"{(\w+)}", lambda name: str((PATH_VALUES | given).get(name[1], 1)), path)


@pytest.mark.slow
def test_a_huge_number_is_refused_by_the_name_of_its_field(tmp_path):
    with running_site(tmp_path, {"oven": simulated_loop()}) as site:
        api, named = site.api.get("/openapi.json"), set()
        operations = [(path, *each) for path, methods in api["paths"].items() for each in methods.items()]
        for path, method, operation in operations:
            send = partial(site.api.http.request, method)
            for parameter in operation.get("parameters", ()):
                if parameter["name"] in ("since", "until") or any(spoilt(parameter["schema"], {})):
                    given = {parameter["name"]: HUGE}
                    response = send(site.api.url + url(path, **given), params=given, json={})
                    assert response.status_code < 500, (path, parameter["name"])
            body = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
            for field, value in spoilt(body.get("schema", {}), api["components"]["schemas"]):
                response = send(site.api.url + url(path), json=value)
                message = response.json()["message"]
                assert response.status_code == 422, (path, field)
                # A body with only this field may lack another, which is then named first.
                assert field in message or "required, but missing" in message, (path, field, message)
                named |= {field} if "too large" in message else set()
    assert {"td", "setpoint", "duration", "repeat", "high_temperature"} <= named
