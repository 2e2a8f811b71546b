// Autotune by one heat-up, which asks for nothing but the working temperature.

import { h } from "../core/dom.js";
import { celsius } from "../core/format.js";
import { ask } from "../parts/dialog.js";
import { field, numberInput, reasonField } from "../parts/forms.js";
import { facts } from "../parts/widgets.js";

/** An older agent has no heat-up test, and the outer loop of a cascade has no heater. */
export function hasHeatUp({ features, input_unit: unit }) {
  return features.includes("thermal") && unit !== "°C";
}

export function targetInput({ limits, setpoint, model }, required) {
  return numberInput("target", {
    value: required ? (setpoint ?? model?.thermal?.temperature) : null,
    min: limits.min_temperature,
    max: limits.max_setpoint ?? limits.max_temperature,
    required,
  });
}

export function askToAutotune(loop) {
  const { mode, setpoint, limits } = loop.state;
  const afterwards = { off: "Off again", manual: "In manual again", auto: `In auto at ${celsius(setpoint)}` };
  ask({
    title: `Autotune ${loop.id}?`,
    body: [
      h(
        "p",
        {},
        "The edge takes over the heater, and drives it to the target at full output, with pauses. ",
        "The loop then gets a model and a tuning for every setpoint up to there.",
      ),
      field("Target, °C", targetInput(loop.state, true), "The temperature at which it usually works."),
      facts([
        ["Trips above", celsius(limits.max_temperature)],
        ["Afterwards", afterwards[mode]],
      ]),
      reasonField(),
    ],
    agree: "Start heating",
    action: (entered) => loop.command("/autotune", entered),
  });
}
