// The units of the API's settings, by their keys, so that lists and forms made from JSON can follow the user's unit.

import { flattened, setting } from "./format.js";

/** A change of a quantity that is measured in `unit`. */
export const differenceOf = (unit) => (unit === "°C" ? "K" : unit);

/** Of a controller's gain, for a heater output in `unit`. */
export const controllerGainUnit = (unit) => `${unit || "unit"}/K`;

// The first pattern that matches the end of a key gives its unit. OP stands for the heater output's unit.
const UNITS = [
  // A program states its own unit, and what follows a signal is in the signal's.
  [/(steps|tolerances|programs?|follow|disturbances|paths)\..*/, ""],
  [/offsets\.[\w-]+/, "K"],
  [/(max|min|high|low)_temperature|temperature|(max_)?setpoint|target|soft_m(in|ax)/, "°C"],
  [/ambient|offset|estimate|peak|steady_\d+|standby|(options|spreads\.\d+)\.at/, "°C"],
  [/(trial_|level_)?band|deviation|temperature_deadband|spread|boost|coast|warmup\.threshold/, "K"],
  [/(sensor_)?noise|quantisation|relay_output|output_amplitude|experiment\.hysteresis/, "K"],
  [/kp|(ultimate|swinging|good)_gain/, "OP/K"],
  [/model\.gain/, "K/OP"],
  [/heating_rate/, "K/(OP·s)"],
  [/planned_input/, "OP"],
  [/watts/, "W"],
].map(([pattern, unit]) => [new RegExp(`(^|\\.)(${pattern.source})$`), unit]);

/** The unit of a key such as `controller.kp`, or "". `inputUnit` is that of the loop's heater output. */
export function unitOf(key, inputUnit) {
  const [, unit = ""] = UNITS.find(([pattern]) => pattern.test(key)) ?? [];
  return unit.replace("OP", inputUnit || "unit");
}

/** Nested settings as pairs such as ["controller.kp", "3 %/K"]. */
export function settingTexts(settings, inputUnit, prefix = "") {
  return flattened(settings, prefix)
    .filter(([key, value]) => value != null && value !== "" && !key.includes("corners"))
    .map(([key, value]) => [key, setting(value, unitOf(key, inputUnit))]);
}
