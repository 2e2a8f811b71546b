"""Alert rules. Each query returns a figure for every loop or agent, and a threshold judges it."""

from typing import Literal

from grafana_foundation_sdk.builders import alerting, expr
from grafana_foundation_sdk.models.alerting import RelativeTimeRange

from deploy.grafana.generator.panels import SOURCE, InfluxQL

_AGENTS = 'FROM "agents" WHERE $timeFilter GROUP BY "site", "agent"'
_LOOPS = 'GROUP BY "site", "agent", "loop"'
_WINDOW = 120  # s


def _rule(
    uid: str,
    title: str,
    query: str,
    test: tuple[Literal["gt", "lt"], float],
    wait: str = "0s",
    without_data: Literal["OK", "Alerting"] = "OK",
    window: int = _WINDOW,
) -> alerting.Rule:
    evaluator = expr.ExprTypeThresholdConditionsEvaluator().type(test[0]).params([test[1]])
    condition = expr.ExprTypeThresholdConditions().evaluator(evaluator)
    steps = {
        "A": (SOURCE.uid, InfluxQL(query)),
        "B": ("__expr__", expr.TypeReduce().ref_id("B").expression("A").reducer("last")),
        "C": ("__expr__", expr.TypeThreshold().ref_id("C").expression("B").conditions([condition])),
    }
    rule = alerting.Rule(title).uid(f"heatloop-{uid}").condition("C").for_val(wait)
    for ref, (source, step) in steps.items():
        span = RelativeTimeRange(from_val=window, to=0)
        rule.with_query(alerting.Query(ref).datasource_uid(source).relative_time_range(span).model(step))
    return rule.no_data_state(without_data).exec_err_state("Error").labels({"product": "heatloop"})


def rules() -> list[alerting.Rule]:
    trips = f"""SELECT count("text") FROM "events" WHERE "kind" = 'trip' AND $timeFilter {_LOOPS}"""
    errors = (
        """SELECT mean("output") - mean("setpoint") FROM "samples" WHERE "mode" = 'auto' AND $timeFilter"""
    )
    reports = 'SELECT count("online") FROM "agents" WHERE $timeFilter'
    return [
        _rule("trip", "A loop has tripped", trips, ("gt", 0), window=900),
        _rule("too-hot", "A loop is 5 K above its setpoint", f"{errors} {_LOOPS}", ("gt", 5), "15m"),
        _rule("too-cold", "A loop is 5 K below its setpoint", f"{errors} {_LOOPS}", ("lt", -5), "30m"),
        _rule("offline", "An agent is offline", f'SELECT last("online") {_AGENTS}', ("lt", 1), "1m"),
        _rule(
            "spool",
            "A spool is half full",
            f'SELECT max("spool_bytes") / max("spool_capacity") {_AGENTS}',
            ("gt", 0.5),
        ),
        # The one failure that the supervisor's own alarms cannot report.
        _rule("silent", "The supervisor stores nothing", reports, ("lt", 1), "2m", without_data="Alerting"),
    ]
