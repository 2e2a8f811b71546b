// The least, mean and most of each signal in a range, from every sample and not from the drawn points.

import { get } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { figure, fixed, moment, sentence, words } from "../core/format.js";
import { differenceOf } from "../core/quantities.js";
import { empty, fold, hint, table } from "../parts/widgets.js";
import { asRefusal, signalUnit } from "./trend-panes.js";

const INTERVAL = 10_000; // ms; every sample is read, so it is asked for only while it is open

/** `choice` gives the `range` and the `names` of further signals. */
export function trendStatistics(scope, loop, choice) {
  const figures = h(".stack.tight", { role: "group", "aria-label": "Statistics" });
  const element = fold("Statistics", figures);
  const load = async () => {
    if (!element.open) return null;
    const { range, names } = choice();
    const of = (id, name) => get(`/loops/${id}/signals`, { ...range, points: 10, name }).catch(asRefusal);
    const [own, ...zones] = await Promise.all([of(loop.id, names), ...loop.zones.map(({ id }) => of(id))]);
    return { range, names, own, zones };
  };
  const show = (found) => update(figures, found ? summary(loop, found) : empty("Loading…"));
  const refresh = scope.poll(load, show, INTERVAL, { ofHistory: () => element });
  element.ontoggle = () => refresh();
  return { element, refresh };
}

function summary(loop, { range, names, own, zones }) {
  if (own.refusal) return hint(sentence(own.refusal));
  const { output, setpoint, error, input } = own.statistics;
  const rows = [
    [loop.state.machine ? "Mean of the zones" : "Temperature", "°C", output],
    ...loop.zones.map(({ label }, index) => [label, "°C", zones[index]?.statistics?.output]),
    ["Setpoint", "°C", setpoint],
    ["Error", "K", error],
    ["Heater output", loop.state.input_unit, input],
    ...names.map((name) => [words(name), signalUnit(loop.state, name), own.statistics[name]]),
  ].filter(([, , found]) => found);
  const text = (value, unit) => (unit === "°C" ? fixed(value, 1, unit) : figure(value, unit, 3));
  const column = (name) => [words(name), ([, unit, found]) => text(found[name], unit), "number"];
  const columns = [
    ["Signal", ([label]) => label, "text"],
    ...["least", "mean", "most"].map(column),
    ["Std. dev.", ([, unit, found]) => figure(found.deviation, differenceOf(unit), 2), "number"],
  ];
  const energy = own.kwh != null && `, ${figure(own.kwh, "kWh", 3)}`;
  return [
    table(columns, rows, { key: ([label]) => label, none: "No samples in this range." }),
    hint(
      `${moment(range.since)} to ${moment(range.until)}: ${own.samples.toLocaleString("en")} samples`,
      energy,
      ".",
    ),
  ];
}
