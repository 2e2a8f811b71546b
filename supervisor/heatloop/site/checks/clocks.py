"""The clocks of the server, of InfluxDB and of the agents."""

import os
import time
from collections.abc import Iterator
from contextlib import closing
from email.utils import parsedate_to_datetime

from heatloop.fleet.link_alarms import MOST_SKEW
from heatloop.formatting import duration_text
from heatloop.history import InfluxSettings
from heatloop.history.influx.http import Http
from heatloop.history.store import StoreUnavailable
from heatloop.site.checks.broker import BrokerVisit, listing
from heatloop.site.checks.findings import TIMEOUT, CheckResult, Examined
from heatloop_edge.agent.clock import ClockReading

_SET = "run `timedatectl set-ntp true`"


def check_clocks(examined: Examined, visit: BrokerVisit) -> Iterator[CheckResult]:
    yield _server(examined)
    if examined.influx and (skew := _influx_skew(examined.influx)) is not None:
        yield _compared("InfluxDB's clock", skew)
    online = {f"{each.site}/{each.agent}": each.time for each in visit.agents or () if each.online}
    skews = {name: reading - visit.heard_at for name, reading in online.items() if reading is not None}
    wrong = {name: skew for name, skew in skews.items() if abs(skew) > MOST_SKEW}
    for name, skew in wrong.items():
        yield _compared(f"the clock of {name}", skew)
    if skews and not wrong:
        yield CheckResult("ok", "the agents' clocks agree with the server's")
    if unknown := [name for name in online if name not in skews]:
        yield CheckResult("skipped", f"no fresh sample came from {listing(unknown)}")


def _server(examined: Examined) -> CheckResult:
    folder = examined.state_dir
    files = [*folder.iterdir()] if os.access(folder, os.R_OK) else []
    written = max((path.lstat().st_mtime for path in files if os.path.lexists(path)), default=0.0)
    clock = ClockReading.now()
    if written - clock.wall > MOST_SKEW:
        detail = f"the server's clock is {_span(written - clock.wall)} behind the last write in {folder}"
        return CheckResult("failed", detail, f"if `date` is wrong, {_SET}")
    if not clock.is_wall_right:
        return CheckResult("warning", "the server's clock is not synchronised", _SET)
    return CheckResult("ok", "the server's clock is synchronised")


def _influx_skew(settings: InfluxSettings) -> float | None:
    with closing(Http(settings)) as http:
        try:
            date = http.request("GET", "/ping", {}, timeout=TIMEOUT).headers.get("Date", "")
            return parsedate_to_datetime(date).timestamp() - time.time()
        except (StoreUnavailable, ValueError):  # The check of the store says why there is no answer.
            return None


def _compared(clock: str, skew: float) -> CheckResult:
    if abs(skew) <= MOST_SKEW:
        return CheckResult("ok", f"{clock} agrees with the server's")
    detail = f"{clock} is {_span(abs(skew))} {'ahead of' if skew > 0 else 'behind'} the server's"
    return CheckResult("failed", detail, f"on the machine whose `date` is wrong, {_SET}")


def _span(seconds: float) -> str:
    days = seconds / 86_400
    return f"{days:,.0f} days" if days >= 2 else duration_text(seconds)
