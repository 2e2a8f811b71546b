"""InfluxQL targets, which the SDK has no builder for, and the kinds of panel in use."""

from grafana_foundation_sdk.builders import dashboard, stat, table, timeseries
from grafana_foundation_sdk.builders.common import StackingConfig
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.runtime import UnknownDataquery
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models import dashboard as model

SOURCE = model.DataSourceRef(type_val="influxdb", uid="heatloop")


class InfluxQL(Builder[UnknownDataquery]):
    def __init__(self, query: str, ref: str = "A", form: str = "time_series", **more: object) -> None:
        self._settings = {"refId": ref, "query": query, "rawQuery": True, "resultFormat": form, **more}

    def build(self) -> UnknownDataquery:
        return UnknownDataquery(self._settings)


def trend(title: str, query: str, alias: str = "$col", unit: str = "none") -> timeseries.Panel:
    panel = timeseries.Panel().title(title).datasource(SOURCE).unit(unit).span(12).height(8)
    return panel.with_target(InfluxQL(query, alias=alias))


def bars(title: str, query: str, alias: str, unit: str) -> timeseries.Panel:
    """Stacked, so that their height is the sum."""
    panel = trend(title, query, alias, unit).draw_style(common.GraphDrawStyle.BARS).fill_opacity(80)
    return panel.stacking(StackingConfig().mode(common.StackingMode.NORMAL))


def listing(title: str, query: str) -> table.Panel:
    panel = table.Panel().title(title).datasource(SOURCE).span(24).height(9).filterable(True)
    return panel.with_target(InfluxQL(query, form="table"))


def figure(title: str, query: str, alarm_from: float | None = None) -> stat.Panel:
    """Grey, and red only from `alarm_from`."""
    steps = [model.Threshold(color="text")]
    if alarm_from is not None:
        steps.append(model.Threshold(value=alarm_from, color="red"))
    return (
        stat.Panel()
        .title(title)
        .datasource(SOURCE)
        .span(6)
        .height(4)
        .no_value("0")
        .graph_mode(common.BigValueGraphMode.NONE)
        .thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
        .with_target(InfluxQL(query))
    )
