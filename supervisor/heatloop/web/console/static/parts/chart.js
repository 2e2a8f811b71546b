// Temperature above input on one time axis, drawn by uPlot.

import { h } from "../core/dom.js";
import { duration, figure, moment } from "../core/format.js";
import { fromShown, shownUnit, toShown } from "../core/units.js";
import uPlot from "../vendor/uplot/uPlot.esm.js";

const FONT = "12px system-ui, sans-serif";
const NARROW = 420; // px; below it, the legends of two panes do not fit on one line
const GRID = { stroke: "#e3e5e7", width: 1 };
const CLOCK_TICKS = [
  [86400, "{D} {MMM}", null, null, null, null, null, null, 1],
  [60, "{HH}:{mm}", null, null, "\n{D} {MMM}", null, null, null, 1],
  [0.001, "{HH}:{mm}:{ss}", null, null, null, null, null, null, 1],
];
const ELAPSED_STEPS = [
  0.1,
  0.2,
  0.5,
  1,
  2,
  5,
  10,
  20,
  30,
  ...[1, 2, 5, 10, 20, 30].map((minutes) => 60 * minutes),
];
ELAPSED_STEPS.push(...[1, 2, 3, 6, 12, 24, 48, 120, 240, 720, 2400].map((hours) => 3600 * hours));

export const LINES = {
  main: { stroke: "#1d2730", width: 2 },
  faint: { stroke: "#98a0a7", width: 2 },
  target: { stroke: "#5d666e", width: 1.25, dash: [6, 4] },
  drive: { stroke: "#56626d", width: 1.25 },
};
// None is near the red, amber and violet of alarms and stale data.
const HUES = ["#1d2730", "#1f6fb2", "#2e8b57", "#8a6a3d", "#3fb0bd", "#8f9a27", "#1c3f8f", "#8c959d"];
const DASHES = [undefined, [8, 3], [2, 3]];

/** The look of one of many like lines, such as a machine's zones. */
export function lineLook(index) {
  return {
    stroke: HUES[index % HUES.length],
    width: 1.5,
    dash: DASHES[Math.floor(index / HUES.length) % DASHES.length],
  };
}

export const STEPPED = { paths: uPlot.paths.stepped({ align: 1 }) };

let charts = 0;

/**
 * Each pane is {unit, height, lines, leastSpan, range}; each line {label, ...uPlot series}, with `band` for a
 * pair of columns, least and greatest. `hooks` are uPlot's. Without `clock`, time is seconds from 0.
 * Values are given in the pane's `unit`, which is the API's, and drawn in the user's.
 */
export class Chart {
  #span = [0, 1];
  #units;
  #isCrowded;

  constructor(scope, label, panes, { clock = false, hooks = {} } = {}) {
    this.element = h(".chart", { role: "group", "aria-label": label });
    this.#units = panes.map(({ unit }) => unit);
    this.#isCrowded = panes.length > 2 || panes[0].lines.length > 3;
    const sync = { key: ++charts };
    this.plots = panes.map((pane, index) => {
      const axes = [timeAxis(clock, index === panes.length - 1), valueAxis(pane)];
      const settings = {
        width: 300,
        height: pane.height,
        padding: [8, 24, index === panes.length - 1 ? 0 : 6, 0],
      };
      const cursor = { sync, y: false, drag: { x: false, y: false }, bind: { dblclick: () => null } };
      const scales = { x: { time: clock, range: () => this.#span }, y: { range: valueRange(pane) } };
      const drawn = seriesOf(pane, clock);
      const nothing = drawn.series.map(() => []);
      return new uPlot({ ...settings, ...drawn, axes, cursor, scales, hooks }, nothing, this.element);
    });
    const observer = new ResizeObserver(([{ contentRect }]) =>
      requestAnimationFrame(() => this.#fit(contentRect.width)),
    );
    observer.observe(this.element);
    this.destroy = () => {
      observer.disconnect();
      for (const plot of this.plots.splice(0)) plot.destroy();
    };
    scope.onEnd(this.destroy);
  }

  #fit(width) {
    this.element.classList.toggle("has-own-legends", this.#isCrowded || width < NARROW);
    for (const plot of this.plots)
      if (width && width !== plot.width) plot.setSize({ width, height: plot.height });
  }

  /** For each pane, its columns: the times, then one for each line. */
  show(panes, span = [panes[0][0][0], panes[0][0].at(-1)]) {
    this.#span = span;
    this.plots.forEach((plot, index) => {
      const [times, ...lines] = panes[index];
      plot.setData([times, ...lines.map((line) => line.map((value) => toShown(value, this.#units[index])))]);
    });
  }

  /** Move what is drawn along the time axis. */
  showSpan([min, max]) {
    this.#span = [min, max];
    for (const plot of this.plots) plot.setScale("x", { min, max });
  }

  redraw() {
    for (const plot of this.plots) plot.redraw(false);
  }
}

/** Columns for lines that each have their own times. */
export function joined(...lines) {
  return uPlot.join(lines);
}

function seriesOf(pane, clock) {
  const series = [
    { label: "Time", value: (_, time) => (time == null ? "" : (clock ? moment : duration)(time)) },
  ];
  const bands = [];
  const value = (_, number) => (number == null ? "" : figure(fromShown(number, pane.unit), pane.unit));
  for (const { band, ...line } of pane.lines) {
    const shared = { points: { show: false }, value, class: line.dash ? "dashed" : null, ...line };
    if (band) {
      bands.push({ series: [series.length + 1, series.length], fill: `${line.stroke}55` });
      series.push({ ...shared, class: "unlisted" });
    }
    series.push(shared);
  }
  return { series, bands };
}

function timeAxis(clock, isLabelled) {
  const axis = { font: FONT, stroke: "#565e66", grid: GRID, ticks: { show: false }, space: 90 };
  const ticks = clock
    ? { values: CLOCK_TICKS }
    : { incrs: ELAPSED_STEPS, values: (_, times) => times.map(duration) };
  return { ...axis, ...ticks, ...(isLabelled ? { size: clock ? 38 : 26 } : { size: 0, values: () => [] }) };
}

function valueAxis(pane) {
  const values = (_, numbers) => numbers.map((number) => figure(number, "", 6));
  const label = { label: shownUnit(pane.unit), labelFont: FONT, labelSize: 16 };
  return {
    font: FONT,
    stroke: "#565e66",
    grid: GRID,
    ticks: { show: false },
    size: 50,
    space: 24,
    values,
    ...label,
  };
}

// A least span keeps a quiet loop's noise from filling the chart.
function valueRange({ unit, range: given, leastSpan = 0 }) {
  const range = given?.map((end) => toShown(end, unit));
  return (_, least, most) => {
    const low = Math.min(least ?? range?.[0] ?? 0, range?.[0] ?? Infinity);
    const high = Math.max(most ?? range?.[1] ?? 1, range?.[1] ?? -Infinity);
    const span = high - low;
    const margin = Math.max(span * (range ? 0.03 : 0.08), (leastSpan - span) / 2) || 1;
    return [low - margin, high + margin];
  };
}
