"""Runs every check, whatever the others find."""

from collections.abc import Callable, Iterator
from functools import partial

from heatloop.site.checks.broker import BrokerVisit
from heatloop.site.checks.certificates import check_certificates
from heatloop.site.checks.clocks import check_clocks
from heatloop.site.checks.findings import IF_UNREADABLE, CheckResult, Examined
from heatloop.site.checks.grafana import check_grafana
from heatloop.site.checks.machine import check_disks, check_secrets
from heatloop.site.checks.store import check_own_state, check_store, check_supervisor
from heatloop_edge.errors import HeatloopError


def examine(examined: Examined) -> Iterator[tuple[str, CheckResult]]:
    """Yield each diagnosis with the name of its check. Causes come before their effects."""
    visit = BrokerVisit(examined)
    checks: dict[str, Callable[[], Iterator[CheckResult]]] = {
        "disk": partial(check_disks, examined),
        "state": partial(check_own_state, examined),
        "certificates": partial(check_certificates, examined),
        "secrets": partial(check_secrets, examined),
        "broker": visit.check_broker,
        "store": partial(check_store, examined),
        "supervisor": partial(check_supervisor, examined),
        "agents": visit.check_agents,
        "clocks": partial(check_clocks, examined, visit),
        "grafana": partial(check_grafana, examined),
    }
    # One closed folder is in the way of many files, and is told once.
    told_by: dict[CheckResult, str] = {}
    for name, check in checks.items():
        for diagnosis in dict.fromkeys(_results(check)):
            if diagnosis in told_by:
                yield name, CheckResult("skipped", f"in part, for what `{told_by[diagnosis]}` has found")
            else:
                yield name, diagnosis
                told_by |= {diagnosis: name} if diagnosis.remedy else {}


def _results(check: Callable[[], Iterator[CheckResult]]) -> Iterator[CheckResult]:
    try:
        yield from check()
    except (OSError, HeatloopError) as error:
        remedy = IF_UNREADABLE if isinstance(error, PermissionError) else "mend that first"
        yield CheckResult("failed", f"it could not be checked: {error}", remedy)
