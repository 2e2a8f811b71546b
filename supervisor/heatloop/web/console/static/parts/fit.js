// A fitted model against its data, with its intervals and warnings.

import { h } from "../core/dom.js";
import { figure, fixed, moment, sentence, words } from "../core/format.js";
import { toShown } from "../core/units.js";
import { Chart, LINES, STEPPED } from "./chart.js";
import { gainUnit } from "./laws.js";
import { facts, hint, notice, panel, table } from "./widgets.js";

/** `actions` go beside its verdict. */
export function fitReport(scope, fit, ...actions) {
  const { data, model, summary } = fit;
  const temperatures = [
    { label: "Measured", ...LINES.faint, stroke: "#b3b9be", width: 4 },
    { label: "Model", ...LINES.main, width: 1.5 },
  ];
  const chart = new Chart(scope, "The model against its data", [
    { unit: "°C", height: 250, lines: temperatures },
    { unit: model.input_unit, height: 120, lines: [{ label: "Heater output", ...LINES.drive, ...STEPPED }] },
  ]);
  chart.show([
    [data.time, data.output, data.predicted],
    [data.time, data.input],
  ]);
  // A thermal model's intervals are wide, and its units leave little room.
  const end = (name, value, unbounded) =>
    value == null ? unbounded : figure(toShown(value, figureOf(fit, name).unit), "", model.thermal ? 2 : 4);
  const valueOf = ({ value, unit }) => figure(value, unit);
  const intervals = table(
    [
      ["Parameter", ([name]) => (name === "delay" ? "Dead time" : words(name.replace(/(\d)$/, " $1")))],
      ["Value", ([name]) => valueOf(figureOf(fit, name)), "number"],
      [
        "95 % interval",
        ([name, [low, high]]) => `${end(name, low, "−∞")} to ${end(name, high, "∞")}`,
        "number dim",
      ],
    ],
    Object.entries(summary.intervals),
    { key: ([name]) => name },
  );
  const quality = facts([
    ["Structure", summary.structure],
    model.thermal && ["Working temperature", figure(model.thermal.temperature, "°C")],
    ["Fit", fixed(summary.fit.percent, 1, "%")],
    ["RMS error", figure(summary.fit.rmse, "K", 3)],
    ["Source", fit.source],
    fit.since && ["From", moment(fit.since)],
    fit.until && ["To", moment(fit.until)],
  ]);
  const notes = [...new Set([...fit.notes, ...summary.notes])].map((note) => hint(sentence(note)));
  return h(
    ".stack",
    {},
    fit.good_enough
      ? notice("plain", "The model is good enough to tune from.", "", actions)
      : notice("warning", "The model is not good enough to tune from.", "", actions),
    Object.entries(fit.warnings).map(([code, text]) => notice("warning", `${words(code)}.`, sentence(text))),
    h(".with-aside", {}, panel(`Fit ${fit.id}`, chart.element), panel("Model", intervals, quality, notes)),
  );
}

// A fit that was stored by an earlier version has no `figures`, so its values come from the model.
function figureOf({ model, summary }, name) {
  return summary.figures?.[name] ?? { value: parameter(model, name), unit: unitOf(model, name) };
}

// A disturbance's parameters are named such as `flow.lag1`.
function parameter(model, name) {
  const [last, channel] = name.split(".").reverse();
  const dynamics = channel ? model.disturbances[channel] : model;
  return /^lag\d$/.test(last) ? dynamics.lags[last[3] - 1] : (dynamics[last] ?? dynamics.resonance?.[last]);
}

function unitOf(model, name) {
  const [last, channel] = name.split(".").reverse();
  if (last === "gain") return channel ? `K/${model.disturbances[channel].unit || "unit"}` : gainUnit(model);
  return { offset: "°C", damping: "" }[last] ?? "s";
}
