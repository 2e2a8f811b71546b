// What a trend draws: temperatures, then the heater output or a machine's power, then further signals.

import { get } from "../core/api.js";
import { words } from "../core/format.js";
import { unitOf } from "../core/quantities.js";
import { LINES, STEPPED, joined, lineLook } from "../parts/chart.js";
import { PLANNED, hasPlan } from "./program-plan.js";

export const POINTS = 900;
const SIGNAL_HEIGHT = 110; // px

/** A device does not say what its signals measure, so they have a unit only if the model or their name gives one. */
export function signalUnit({ model, input_unit: unit }, name) {
  return model?.disturbances?.[name]?.unit || unitOf(name === "gain" ? "model.gain" : name, unit);
}

/** The trends of a loop or a machine, of a machine's zones, and of the named signals. */
export async function loadTrends(loop, range, names) {
  const query = { ...range, points: POINTS };
  const [signals, own, ...zones] = await Promise.all([
    names.length > 0 && get(`${loop.path}/signals`, { ...query, name: names }).catch(asRefusal),
    ...[loop, ...loop.zones].map(({ id }) => get(`/loops/${id}/trend`, query)),
  ]);
  return { own, signals, zones: new Map(loop.zones.map(({ id }, index) => [id, zones[index]])) };
}

/** A range with too many samples is refused, which is no reason to call the page stale. */
export function asRefusal(error) {
  if (error.code !== "invalid") throw error;
  return { refusal: error.message };
}

/**
 * A chart's panes. Each line also has `data`, which gives its times and its one or two columns from what
 * `loadTrends` found, the `range` in view and the `plan`.
 */
export function trendPanes(loop, names, height) {
  const { machine, limits, input_unit: unit, watts, period } = loop.state;
  const band = (trend, values, sides = ["low", "high"]) => {
    if (!values) return [[], ...sides.map(() => [])];
    const longest = Math.max(2.5 * trend.width, (3 * period) / loop.speed, 2);
    return withGaps([trend.time, ...sides.map((side) => values[side])], longest);
  };
  const temperature = (label, look, trendOf) => ({
    label,
    ...look,
    width: 1.25,
    band: true,
    data: (found) => band(trendOf(found), trendOf(found)?.output),
  });
  const temperatures = [
    { label: "Setpoint", ...LINES.target, data: ({ own }) => band(own, own.setpoint, ["high"]) },
    ...(hasPlan(loop) ? [{ ...PLANNED, data: ({ plan }) => plan.columns }] : []),
    ...(machine
      ? loop.zones.map(({ id, label }, index) =>
          temperature(label, lineLook(index), ({ zones }) => zones.get(id)),
        )
      : [temperature("Temperature", LINES.main, ({ own }) => own)]),
  ];
  const drive = { ...LINES.drive, ...STEPPED, width: 1, band: true };
  const output = {
    unit,
    range: [limits.min_input, limits.max_input],
    lines: [{ label: "Heater output", ...drive, data: ({ own }) => band(own, own.input) }],
  };
  // A machine's output is a percentage of all its zones' watts.
  const inWatts = ([times, ...sides]) => [
    times,
    ...sides.map((side) => side.map((each) => each && (each * watts) / 100)),
  ];
  const budget = machine?.max_watts;
  const level = ({ range }) => [Object.values(range), [budget, budget]];
  const power = {
    unit: "W",
    range: [0, budget ?? watts],
    lines: [
      { label: "Power", ...drive, data: ({ own }) => inWatts(band(own, own.input)) },
      ...(budget ? [{ label: "Budget", ...LINES.target, data: level }] : []),
    ],
  };
  const signal = (name) => ({
    unit: signalUnit(loop.state, name),
    height: SIGNAL_HEIGHT,
    lines: [
      {
        label: words(name),
        ...LINES.drive,
        band: true,
        data: ({ signals }) => band(signals, signals.signals?.[name]),
      },
    ],
  });
  return [
    { unit: "°C", height, leastSpan: 4, lines: temperatures },
    { ...(machine && watts ? power : output), height: 140 },
    ...names.map(signal),
  ];
}

export function paneColumns(panes, found) {
  return panes.map(({ lines }) => joined(...lines.map(({ data }) => data(found))));
}

/** Break the lines where samples are missing, rather than draw what nobody measured. */
function withGaps(columns, longest) {
  const broken = columns.map(() => []);
  columns[0].forEach((time, row) => {
    const before = columns[0][row - 1];
    if (time - before > longest)
      broken.forEach((column, index) => column.push(index ? null : (before + time) / 2));
    broken.forEach((column, index) => column.push(columns[index][row]));
  });
  return broken;
}
