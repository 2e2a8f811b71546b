// The faceplate: readings, the operator's controls, the trend, the law and the events.

import { may } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { NONE, celsius, figure, fixed, input, words } from "../core/format.js";
import { toShown } from "../core/units.js";
import { allSettings, lawName, mainSettings, modelFacts, scheduleTable } from "../parts/laws.js";
import { badge, empty, facts, panel } from "../parts/widgets.js";
import { controls } from "./controls.js";
import { eventsPanel } from "./events.js";
import { faceplate, gauge, readingRow } from "./gauges.js";
import { signalUnit } from "./trend-panes.js";
import { Trend } from "./trend.js";

export function faceplateTab({ scope, loop }) {
  const [readings, law, model, signals] = [h(".readings"), h(".stack"), h(".stack"), h(".stack")];
  const trend = new Trend(scope, loop);
  loop.watch(() => {
    const { state } = loop;
    update(readings, gauges(loop));
    update(law, lawFacts(loop));
    update(
      model,
      state.model
        ? [facts(modelFacts(state.model)), allSettings("The whole model", state.model, state, "model")]
        : empty("No model yet."),
    );
    update(signals, signalFacts(loop));
  });
  return [
    faceplate(readings, may("operator") && controls(loop), trend),
    h(
      ".columns.narrow",
      {},
      panel("Controller", law),
      panel("Model", model),
      panel("Signals and limits", signals),
    ),
    eventsPanel(trend),
  ];
}

function gauges({ view: { reading, trip }, state: { limits, input_unit: unit, setpoint: target } }) {
  const { output, setpoint = target } = reading ?? {};
  const coldest = Math.min(0, output ?? 0, setpoint ?? 0);
  const isBad = reading && output == null;
  return [
    readingRow(
      "Temperature",
      isBad ? badge("Bad reading", "alarm") : celsius(output),
      trip ? "main tripped" : "main",
    ),
    gauge(
      output,
      setpoint,
      [coldest, limits.max_temperature],
      [fixed(toShown(coldest, "°C"), 0), `trips at ${figure(limits.max_temperature, "°C")}`],
    ),
    readingRow("Setpoint", celsius(setpoint)),
    readingRow("Error", output == null || setpoint == null ? NONE : fixed(setpoint - output, 1, "K")),
    readingRow("Heater output", input(reading?.input, unit)),
    gauge(
      reading?.input,
      null,
      [limits.min_input, limits.max_input],
      [figure(toShown(limits.min_input, unit)), figure(limits.max_input, unit, 6)],
    ),
  ];
}

// A sample's extras are the device's other signals and outputs, and what the law reports.
function extras({ view, state }, isOfDevice) {
  const ofDevice = [...state.signals, ...state.outputs];
  return Object.entries(view.reading?.extras ?? {})
    .filter(([name]) => name !== "program_step" && ofDevice.includes(name) === isOfDevice)
    .map(([name, value]) => [words(name), h("span.live", {}, figure(value, signalUnit(state, name)))]);
}

function lawFacts(loop) {
  const { controller, period } = loop.state;
  if (!controller) return empty("No controller yet, so the loop cannot run in auto.");
  const reported = extras(loop, false);
  return [
    facts([
      ["Law", lawName(controller)],
      ...mainSettings(controller, loop.state),
      ["Period", figure(period, "s")],
      ["Version", loop.view.version],
    ]),
    reported.length > 0 && h("div", { key: "reported" }, h("h3", {}, "It reports"), facts(reported)),
    scheduleTable(controller, loop.state),
    allSettings("All settings", controller, loop.state),
  ];
}

function signalFacts(loop) {
  const { limits, input_unit: unit } = loop.state;
  return facts([
    ...extras(loop, true),
    ["Trips above", celsius(limits.max_temperature)],
    limits.max_setpoint != null && ["Highest setpoint", celsius(limits.max_setpoint)],
    [
      "Heater output range",
      `${figure(toShown(limits.min_input, unit))} to ${figure(limits.max_input, unit, 6)}`,
    ],
    loop.state.watts && ["At full output", figure(loop.state.watts, "W", 6)],
    limits.input_rate && ["Heater output rate", figure(limits.input_rate, `${unit}/s`)],
    limits.setpoint_rate && ["Setpoint ramp", figure(limits.setpoint_rate, "K/s")],
  ]);
}
