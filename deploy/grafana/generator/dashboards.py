"""The fleet, one loop, runs and their energy, and the health of the edge."""

from grafana_foundation_sdk.builders import common, dashboard, statetimeline
from grafana_foundation_sdk.models import dashboard as model

from deploy.grafana.generator.panels import SOURCE, InfluxQL, bars, figure, listing, trend

SITE = '"site" =~ /^${site:regex}$/'
AGENT = f'{SITE} AND "agent" =~ /^${{agent:regex}}$/'
LOOP = f'{AGENT} AND "loop" =~ /^${{loop:regex}}$/'
BY_AGENT = 'GROUP BY "site", "agent"'
BY_LOOP = f'{BY_AGENT}, "loop"'
OVER_TIME = "$timeFilter GROUP BY time($__interval)"
EVENT = '"severity", "kind", "text", "author"'
LATEST_FIRST = "$timeFilter ORDER BY time DESC LIMIT 200"
TO_LOOP = (
    "/d/heatloop-loop?var-site=${__data.fields.site}&var-agent=${__data.fields.agent}"
    "&var-loop=${__data.fields.loop}"
)


def _board(uid: str, title: str, variables: int, several: bool) -> dashboard.Dashboard:
    board = dashboard.Dashboard(f"Heatloop: {title}").uid(f"heatloop-{uid}").tags(["heatloop"]).readonly()
    board.refresh("10s").time("now-1h", "now").timezone("browser").tooltip(
        model.DashboardCursorSync.CROSSHAIR
    )
    others = dashboard.DashboardLink("Heatloop").type(model.DashboardLinkType.DASHBOARDS).tags(["heatloop"])
    for key, within in [("site", ""), ("agent", f" WHERE {SITE}"), ("loop", f" WHERE {AGENT}")][:variables]:
        board.with_variable(
            dashboard.QueryVariable(key)
            .datasource(SOURCE)
            .query(f'SHOW TAG VALUES FROM "samples" WITH KEY = "{key}"{within}')
            .refresh(model.VariableRefresh.ON_DASHBOARD_LOAD)
            .multi(several)
            .include_all(several)
        )
    return board.link(others.keep_time(True))


def _last(*fields: str) -> str:
    return ", ".join(f'last("{field}") AS "{field}"' for field in fields)


def _means(*fields: str) -> str:
    return ", ".join(f'mean("{field}") AS "{field}"' for field in fields)


def fleet() -> dashboard.Dashboard:
    recent = f"{SITE} AND time > now() - 1m"
    agents = f'(SELECT {_last("online")} FROM "agents" WHERE {recent} {BY_AGENT})'
    loops = f'(SELECT {_last("input")} FROM "samples" WHERE {recent} {BY_LOOP})'
    figures = _last("score", "iae", "oscillation", "saturation", "auto_share", "minimum_variance", "travel")
    worst = listing(
        "Loops, worst first", f'SELECT {figures} FROM "metrics" WHERE {SITE} AND $timeFilter {BY_LOOP}'
    )
    worst.sort_by([common.TableSortByFieldState().display_name("score").desc(True)])
    values = _last("mode", "output", "setpoint", "input")
    now = listing("The last minute's readings", f'SELECT {values} FROM "samples" WHERE {recent} {BY_LOOP}')
    link = [dashboard.DashboardLink("This loop").url(TO_LOOP)]
    return (
        _board("fleet", "fleet", variables=1, several=True)
        .with_panel(figure("Loops reporting", f'SELECT count("input") FROM {loops}'))
        .with_panel(figure("Agents online", f'SELECT sum("online") FROM {agents}'))
        .with_panel(figure("Agents offline", f'SELECT count("online") - sum("online") FROM {agents}', 1))
        .with_panel(
            figure(
                "Trips",
                f"""SELECT count("text") FROM "events" WHERE {SITE} AND "kind" = 'trip' AND $timeFilter""",
                1,
            )
        )
        .with_panel(worst.data_links(link))
        .with_panel(now.data_links(link))
        .with_panel(
            listing(
                "Warnings and alarms",
                f'SELECT "site", "agent", "loop", {EVENT} FROM "events" '
                f"""WHERE {SITE} AND "severity" != 'info' AND {LATEST_FIRST}""",
            )
        )
    )


def _marks(name: str, colour: str, *kinds: str) -> dashboard.AnnotationQuery:
    wanted = " OR ".join(f""""kind" = '{kind}'""" for kind in kinds)
    # Grafana drops a mark that has an empty column, and trips and reverted trials have no author.
    query = f'SELECT "text", "kind" FROM "events" WHERE {LOOP} AND ({wanted}) AND $timeFilter'
    target = InfluxQL(query, queryType="tags", fromAnnotations=True, textColumn="text", tagsColumn="kind")
    return (
        dashboard.AnnotationQuery()
        .name(name)
        .datasource(SOURCE)
        .icon_color(colour)
        .enable(True)
        .target(target)
    )


def loop() -> dashboard.Dashboard:
    samples = f'FROM "samples" WHERE {LOOP} AND {OVER_TIME} fill(none)'
    metrics = f'FROM "metrics" WHERE {LOOP} AND {OVER_TIME} fill(none)'
    peaks = f'FROM "peaks_1m" WHERE {LOOP} AND {OVER_TIME} fill(none)'
    mode = statetimeline.Panel().title("Mode").datasource(SOURCE).span(24).height(3)
    extremes = f'SELECT min("output_min") AS "lowest", max("output_max") AS "highest" {peaks}'
    shares = _means("auto_share", "saturation", "oscillation", "minimum_variance")
    return (
        _board("loop", "loop", variables=3, several=False)
        .annotation(_marks("Tuning changes", "blue", "tune", "trial"))
        .annotation(_marks("Trips", "red", "trip"))
        .with_panel(
            trend("Temperature", f"SELECT {_means('output', 'setpoint')} {samples}", unit="celsius").span(24)
        )
        .with_panel(trend("Heater output", f"SELECT {_means('input')} {samples}").span(24).height(5))
        .with_panel(mode.with_target(InfluxQL(f"SELECT {_last('mode')} {samples}", alias="$col")))
        .with_panel(trend("Extremes", extremes, unit="celsius").interval("1m"))
        .with_panel(trend("Other signals, and what the law reports", f"SELECT mean(/^x_/) {samples}"))
        .with_panel(trend("Performance", f"SELECT {shares} {metrics}"))
        .with_panel(trend("Error and travel", f"SELECT {_means('iae', 'travel')} {metrics}"))
        .with_panel(listing("Events", f'SELECT {EVENT} FROM "events" WHERE {LOOP} AND {LATEST_FIRST}'))
    )


def runs() -> dashboard.Dashboard:
    source = f'FROM "runs" WHERE {LOOP} AND $timeFilter'
    apart = '"site", "agent", "loop" fill(none)'
    daily = f"{source} GROUP BY time(1d), {apart}"
    columns = '"id", "site", "agent", "loop", "recipe", "lot", "verdict", "duration", "kwh", "lethality"'
    totals = 'count("verdict") AS "runs", sum("duration") / 3600 AS "hours", sum("kwh") AS "kWh"'
    power = f'SELECT mean("x_watts") FROM "samples" WHERE {LOOP} AND {OVER_TIME}, {apart}'
    each = "$tag_site/$tag_agent/$tag_loop"
    board = _board("runs", "runs and energy", variables=3, several=True).time("now-7d", "now").refresh("1m")
    return (
        board.with_panel(figure("Runs", f'SELECT count("verdict") {source}'))
        .with_panel(figure("Passed", f"""SELECT count("verdict") {source} AND "verdict" = 'pass'"""))
        .with_panel(figure("Not passed", f"""SELECT count("verdict") {source} AND "verdict" != 'pass'""", 1))
        .with_panel(figure("Energy of the runs", f'SELECT sum("kwh") {source}').unit("kwatth"))
        .with_panel(bars("Energy of the runs, by day", f'SELECT sum("kwh") {daily}', each, "kwatth"))
        .with_panel(trend("Power of the machines", power, each, "watt"))
        .with_panel(listing("By loop or machine", f"SELECT {totals} {source} {BY_LOOP}"))
        .with_panel(
            listing("The latest runs", f'SELECT {columns} FROM "runs" WHERE {LOOP} AND {LATEST_FIRST}')
        )
    )


def edge() -> dashboard.Dashboard:
    each = f'FROM "agents" WHERE {AGENT} AND {OVER_TIME}, "site", "agent" fill(none)'
    values = _last("online", "uptime", "alarms", "overruns", "spool_bytes", "spool_dropped")
    board = _board("edge", "edge health", variables=2, several=True)
    board.with_panel(
        listing("Agents", f'SELECT {values} FROM "agents" WHERE {AGENT} AND $timeFilter {BY_AGENT}')
    )
    for title, selection, unit in [
        ("Online", 'min("online")', "bool"),
        ("Spool in use", 'max("spool_bytes") / max("spool_capacity")', "percentunit"),
        ("Missed ticks", 'non_negative_difference(max("overruns"))', "none"),
        ("Dropped samples", 'non_negative_difference(max("spool_dropped"))', "none"),
    ]:
        board.with_panel(
            trend(title, f"SELECT {selection} {each}", "$tag_site/$tag_agent", unit).interval("10s")
        )
    kinds = """("kind" = 'agent' OR "kind" = 'alarm' OR "kind" = 'restart' OR "kind" = 'fallback')"""
    events = f'SELECT "site", "agent", {EVENT} FROM "events" WHERE {AGENT} AND {kinds} AND {LATEST_FIRST}'
    return board.with_panel(listing("Starts, stops and alarms", events))
