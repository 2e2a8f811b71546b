// The faceplate: readings, the operator's controls, the trend, the law and the events.

import { may } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { NONE, celsius, figure, fixed, input, moment, words } from "../core/format.js";
import { allSettings, lawName, mainSettings, modelFacts, scheduleTable } from "../parts/laws.js";
import { badge, empty, facts, hint, panel, table } from "../parts/widgets.js";
import { controls } from "./controls.js";
import { Trend } from "./trend.js";

const SHOWN_EVENTS = 12;
const REPORTED = { __proto__: null, planned_input: "Planned heater output" };
const EVENT_COLUMNS = [
  ["Time", (event) => moment(event.time), "time"],
  ["Kind", ({ kind, severity }) => (severity === "info" ? words(kind) : badge(words(kind), severity))],
  ["Event", (event) => event.text, "text"],
  ["By", (event) => event.author],
];

export function faceplateTab({ scope, loop }) {
  const [readings, law, model, signals, events] = [
    h(".readings"),
    h(".stack"),
    h(".stack"),
    h(".stack"),
    h("div"),
  ];
  const trend = new Trend(scope, loop);
  trend.onEvents = (found) => {
    const settings = { key: (event) => event.time, none: "No events in the trend's span." };
    const more =
      found.length > SHOWN_EVENTS &&
      hint(`The newest ${SHOWN_EVENTS} in the trend's span. Zoom in for others.`);
    update(events, table(EVENT_COLUMNS, found.slice(0, SHOWN_EVENTS), settings), more);
  };
  loop.watch(() => {
    const { state } = loop;
    update(readings, gauges(loop));
    update(law, lawFacts(loop));
    update(
      model,
      state.model
        ? [facts(modelFacts(state.model)), allSettings("The whole model", state.model)]
        : empty("No model yet."),
    );
    update(signals, signalFacts(loop));
  });
  return [
    h(
      ".faceplate",
      {},
      h(
        "section.panel",
        { "aria-label": "Readings and controls" },
        readings,
        may("operator") && controls(loop),
      ),
      trend.element,
    ),
    h(
      ".columns.narrow",
      {},
      panel("Controller", law),
      panel("Model", model),
      panel("Signals and limits", signals),
    ),
    panel("Events", events),
  ];
}

function gauges({ view: { reading, trip }, state: { limits, input_unit: unit, setpoint: target } }) {
  const { output, setpoint = target } = reading ?? {};
  const coldest = Math.min(0, output ?? 0, setpoint ?? 0);
  const share = (value, low, high) => `${100 * Math.min(Math.max((value - low) / (high - low), 0), 1)}%`;
  const bar = (value, mark, low, high, ends) =>
    h(
      ".gauge",
      { "aria-hidden": "true" },
      h(
        ".track",
        {},
        value != null && h(".level", { style: { width: share(value, low, high) } }),
        mark != null && h(".mark", { style: { left: share(mark, low, high) } }),
      ),
      h(
        ".ends",
        {},
        ends.map((end) => h("span", {}, end)),
      ),
    );
  const row = (name, text, look) =>
    h(
      ".reading",
      { class: look },
      h("span", {}, name),
      h("output.live", { "aria-label": name, "aria-live": "off" }, text),
    );
  const isBad = reading && output == null;
  return [
    row(
      "Temperature",
      isBad ? badge("Bad reading", "alarm") : celsius(output),
      trip ? "main tripped" : "main",
    ),
    bar(output, setpoint, coldest, limits.max_temperature, [
      fixed(coldest, 0),
      `trips at ${figure(limits.max_temperature, "°C")}`,
    ]),
    row("Setpoint", celsius(setpoint)),
    row("Error", output == null || setpoint == null ? NONE : fixed(setpoint - output, 1, "K")),
    row("Heater output", input(reading?.input, unit)),
    bar(reading?.input, null, limits.min_input, limits.max_input, [
      figure(limits.min_input),
      figure(limits.max_input, unit, 6),
    ]),
  ];
}

// A sample's extras are the device's other signals and outputs, and what the law reports.
function extras({ view, state }, isOfDevice) {
  const ofDevice = [...state.signals, ...state.outputs];
  return Object.entries(view.reading?.extras ?? {})
    .filter(([name]) => name !== "program_step" && ofDevice.includes(name) === isOfDevice)
    .map(([name, value]) => [REPORTED[name] ?? words(name), h("span.live", {}, figure(value))]);
}

function lawFacts(loop) {
  const { controller, period } = loop.state;
  if (!controller) return empty("No controller yet, so the loop cannot run in auto.");
  const reported = extras(loop, false);
  return [
    facts([
      ["Law", lawName(controller)],
      ...mainSettings(controller),
      ["Period", figure(period, "s")],
      ["Version", loop.view.version],
    ]),
    reported.length > 0 && h("div", { key: "reported" }, h("h3", {}, "It reports"), facts(reported)),
    scheduleTable(controller),
    allSettings("All settings", controller),
  ];
}

function signalFacts(loop) {
  const { limits, input_unit: unit } = loop.state;
  return facts([
    ...extras(loop, true),
    ["Trips above", celsius(limits.max_temperature)],
    limits.max_setpoint != null && ["Highest setpoint", celsius(limits.max_setpoint)],
    ["Heater output range", `${figure(limits.min_input)} to ${figure(limits.max_input, unit, 6)}`],
    limits.input_rate && ["Heater output rate", figure(limits.input_rate, `${unit}/s`)],
    limits.setpoint_rate && ["Setpoint ramp", figure(limits.setpoint_rate, "K/s")],
  ]);
}
