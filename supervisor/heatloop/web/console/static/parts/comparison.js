// A new tuning beside the old one: the guard's verdict, predicted responses, margins and settings.

import { fill, h, update } from "../core/dom.js";
import { NONE, duration, figure, fixed, input, sentence } from "../core/format.js";
import { Chart, LINES, joined } from "./chart.js";
import { allSettings, lawName, mainSettings, scheduleTable } from "./laws.js";
import { hint, notice, panel, table } from "./widgets.js";

const margin = (name, unit) => (prediction) => {
  const margins = prediction.check.margins;
  if (!margins) return NONE;
  if (!margins.stable) return "unstable";
  return margins[name] == null ? "∞" : figure(margins[name], unit, 3);
};

export function verdict(check) {
  const problems = sentence(check.problems.join("; "));
  if (check.questioned) return notice("alarm", "The guard questions this model.", problems);
  if (!check.allowed) return notice("alarm", "The guard refuses this tuning.", problems);
  if (!check.checked) return notice("warning", "The guard cannot check this tuning.", problems);
  return notice(
    "plain",
    "The guard allows this tuning.",
    "It is stable on the model, and within the margins.",
  );
}

export class Comparison {
  #scope;
  #charts = null;
  #verdict = h("div", { "aria-live": "polite" });
  #plots = h(".columns");
  #margins = h("div");
  #step = h("div");
  #settings = h(".stack");
  #notes = h(".stack.tight");

  /** `oldName` is what to call the tuning that would be replaced. `state` is the loop's, if it is still there. */
  constructor(scope, oldName, state) {
    this.state = state;
    this.#scope = scope;
    this.oldName = oldName;
    const tables = [
      panel("Margins", this.#margins),
      panel("Setpoint step", this.#step),
      panel("Settings", this.#settings),
    ];
    this.element = h(
      ".stack.comparison",
      {},
      this.#verdict,
      this.#plots,
      h(".columns.narrow", {}, tables),
      this.#notes,
    );
  }

  show(preview) {
    const { old, new: fresh, model } = preview;
    this.#charts ??= this.#buildCharts(model.input_unit);
    this.#charts[0].show(...columns(old?.setpoint_response, fresh.setpoint_response));
    this.#charts[1].show(...columns(old?.load_response, fresh.load_response));
    update(this.#verdict, verdict(fresh.check));
    const compare = (rows) => {
      const side = (prediction) => (row) => (prediction ? row[1](prediction) : NONE);
      const sides = [
        ["", (row) => row[0]],
        [this.oldName, side(old), "number dim"],
        ["New", side(fresh), "number"],
      ];
      return table(sides, rows, { key: (row) => row[0] });
    };
    update(
      this.#margins,
      compare([
        ["Sensitivity peak Ms", margin("ms")],
        ["Gain margin", margin("gain")],
        ["Phase margin", margin("phase", "°")],
        ["Delay margin", margin("delay", "s")],
        ["Peak Mt", margin("mt")],
      ]),
    );
    update(
      this.#step,
      compare([
        ["Rise", ({ step }) => duration(step.rise)],
        ["Settling", ({ step }) => duration(step.settling)],
        ["Overshoot", ({ step }) => fixed(step.overshoot, 1, "%")],
        ["IAE", ({ step }) => figure(step.iae, "K·s", 3)],
        ["Peak heater output", ({ step }) => input(step.peak_input, model.input_unit)],
      ]),
    );
    const heater = this.state ?? model;
    const named = (prediction) => new Map(mainSettings(prediction?.controller, heater));
    const names = [...new Set([...named(fresh).keys(), ...named(old).keys()])];
    update(
      this.#settings,
      compare([
        ["Law", ({ controller }) => h("span.wraps", {}, lawName(controller))],
        ...names.map((name) => [name, (prediction) => named(prediction).get(name) ?? NONE]),
      ]),
      scheduleTable(fresh.controller, heater),
      allSettings("All new settings", fresh.controller, heater),
    );
    update(
      this.#notes,
      preview.notes.map((note) => hint(sentence(note))),
    );
  }

  #buildCharts(unit) {
    const pair = [
      { label: this.oldName, ...LINES.faint },
      { label: "New", ...LINES.main },
    ];
    const panes = [
      { unit: "°C", height: 230, lines: [{ label: "Setpoint", ...LINES.target }, ...pair] },
      { unit, height: 130, lines: pair.map((line) => ({ ...line, width: 1.5, class: "unlisted" })) },
    ];
    const titles = ["After a setpoint step", "After losing a tenth of the heater's range"];
    const charts = titles.map((title) => new Chart(this.#scope, title, panes));
    fill(
      this.#plots,
      charts.map((chart, index) => panel(titles[index], chart.element)),
    );
    return charts;
  }
}

/** A simulation stops once it has settled. Its line goes on level, unless it was still moving. */
function continued(trace, name, end) {
  const spread = (values) => Math.max(...values) - Math.min(...values);
  const tail = trace.output.slice(-Math.ceil(trace.output.length / 10));
  const goesOn = end > trace.time.at(-1) && spread(tail) < 0.01 * spread(trace.output);
  return goesOn
    ? [
        [...trace.time, end],
        [...trace[name], trace[name].at(-1)],
      ]
    : [trace.time, trace[name]];
}

function columns(old, fresh) {
  const longer = old && old.time.at(-1) > fresh.time.at(-1) ? old : fresh;
  // The old response may run far longer, and must not squeeze the new one out of sight.
  const end = Math.min(longer.time.at(-1), 6 * fresh.time.at(-1));
  const line = (trace, name) => (trace ? continued(trace, name, end) : [[0], [null]]);
  const outputs = joined(line(longer, "setpoint"), line(old, "output"), line(fresh, "output"));
  return [
    [outputs, joined(line(old, "input"), line(fresh, "input"))],
    [0, end],
  ];
}
