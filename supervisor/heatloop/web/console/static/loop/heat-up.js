// Autotune by one heat-up, which asks for nothing but the working temperature.

import { h } from "../core/dom.js";
import { celsius } from "../core/format.js";
import { ask } from "../parts/dialog.js";
import { reasonField } from "../parts/forms.js";
import { button, facts } from "../parts/widgets.js";
import { setpointField } from "./setpoint.js";

const OF_LOOP =
  "The edge takes over the heater, and drives it to the target at full output, with pauses. " +
  "The loop then gets a model and a tuning for every setpoint up to there.";
const OF_MACHINE =
  "The edge takes over all the zones, and drives them to the target, with pauses. " +
  "Each zone then gets a tuning, and a model that says how its neighbours heat it.";

/** An older agent has no heat-up test, and the outer loop of a cascade has no heater. */
export function hasHeatUp({ features, input_unit: unit }) {
  return features.includes("thermal") && unit !== "°C";
}

export function autotuneButton(loop) {
  const { state, view, job } = loop;
  const isBarred = Boolean(state.trip) || loop.isLed || view.running.length > 0 || job?.state === "running";
  const look = { disabled: isBarred, class: !state.controller && !state.machine && "primary" };
  return button("Autotune…", () => askToAutotune(loop), look);
}

function askToAutotune(loop) {
  const { mode, setpoint, limits, model, machine } = loop.state;
  const target = { value: setpoint ?? model?.thermal?.temperature, required: true };
  const afterwards = { off: "Off again", manual: "In manual again", auto: `In auto at ${celsius(setpoint)}` };
  ask({
    title: `Autotune ${loop.id}?`,
    body: [
      h("p", {}, machine ? OF_MACHINE : OF_LOOP),
      setpointField(loop, "Target", "target", target, "The temperature at which it usually works."),
      facts([!machine && ["Trips above", celsius(limits.max_temperature)], ["Afterwards", afterwards[mode]]]),
      reasonField(),
    ],
    agree: "Start heating",
    action: (entered) => loop.command("/autotune", entered),
  });
}
