// A field for a setpoint, which refuses one beyond the limits as it is typed. The edge checks again.

import { figure } from "../core/format.js";
import { checkedField, numberInput } from "../parts/forms.js";

const degrees = (value) => figure(value, "°C", 6);

/** Why this setpoint, in °C, is not allowed, or "". A machine's limits allow for each zone and its offset. */
export function setpointProblem({ state }, setpoint) {
  const { min_temperature: least, max_setpoint: most, max_temperature: trip } = state.limits;
  if (most != null && setpoint > most) return `Too high: the highest setpoint is ${degrees(most)}.`;
  if (setpoint >= trip) return `Too high: it must be below the trip at ${degrees(trip)}.`;
  return setpoint < least ? `Too low: the lowest setpoint is ${degrees(least)}.` : "";
}

export function setpointField(loop, label, name, settings, help) {
  const box = numberInput(name, { unit: "°C", ...settings });
  return checkedField(label, box, (value) => setpointProblem(loop, value), help);
}
