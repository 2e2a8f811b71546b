// The traces of records.

import { Chart, LINES, joined, lineLook } from "../parts/chart.js";

export const MOST_OVERLAID = 8;
const GAP_WASH = "#f2b63255";

/** A line bridges a missed sample, which uPlot does for undefined, and breaks only within a gap. */
function line({ gaps }, { time }, values) {
  const isInGap = (at) => gaps.some(({ start, end }) => at > start && at < end);
  return values.map((value, row) => value ?? (isInGap(time[row]) ? null : undefined));
}

function shadeGaps(gaps) {
  return (plot) => {
    plot.ctx.save();
    plot.ctx.fillStyle = GAP_WASH;
    for (const { start, end } of gaps) {
      const [left, right] = [start, end].map((at) => plot.valToPos(at, "x", true));
      plot.ctx.fillRect(left, plot.bbox.top, Math.max(right - left, 2), plot.bbox.height);
    }
    plot.ctx.restore();
  };
}

export function recordChart(scope, run, trace, label, height) {
  const { setpoint, ...channels } = trace.channels;
  if (!channels.input) delete channels.output; // A machine's own is only the mean of its zones.
  const sensors = Object.keys(channels).filter((name) => channels[name].kind === "temperature");
  const [temperatures, heaters] = [[[{ label: "Setpoint", ...LINES.target }, setpoint.mean]], []];
  sensors.forEach((name, index) => {
    const { mean, low, high } = channels[name];
    const zone = name.replace(/\.?output$/, "");
    const look = { label: zone || "Temperature", ...lineLook(index) };
    temperatures.push(low ? [{ ...look, band: true }, low, high] : [look, mean]);
    const heater = /(^|\.)output$/.test(name) && channels[name.replace(/output$/, "input")];
    const named = zone ? { class: "unlisted" } : { label: "Heater output" };
    if (heater) heaters.push([{ ...look, width: 1, ...named }, heater.mean]);
  });
  const [{ full_input: full }] = Object.values(run.zones);
  const panes = [
    { unit: "°C", height, leastSpan: 4, lines: temperatures.map(([look]) => look) },
    { unit: full === 100 ? "%" : "", height: 110, range: [0, full], lines: heaters.map(([look]) => look) },
  ];
  const chart = new Chart(scope, label, panes, { hooks: { drawClear: [shadeGaps(run.gaps)] } });
  const columns = (lines) => lines.flatMap(([, ...each]) => each).map((values) => line(run, trace, values));
  const span = [0, Math.max(run.duration, trace.width)];
  chart.show([temperatures, heaters].map((lines) => [trace.time, ...columns(lines)]), span);
  return chart.element;
}

export function overlayChart(scope, runs) {
  const last = runs.at(-1);
  const lines = [
    { label: `Setpoint of run ${last.id}`, ...LINES.target },
    ...runs.map(({ id, lot }, index) => ({ label: `Run ${id} ${lot.slice(0, 24)}`, ...lineLook(index) })),
  ];
  const chart = new Chart(scope, "Runs laid over each other", [{ unit: "°C", height: 380, leastSpan: 4, lines }]);
  const table = (run, name) => [run.trace.time, line(run, run.trace, run.trace.channels[name].mean)];
  chart.show([joined(table(last, "setpoint"), ...runs.map((run) => table(run, "output")))]);
  return chart.element;
}
