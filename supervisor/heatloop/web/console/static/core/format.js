// Numbers, times and names as they are shown. A value with a unit comes out in the user's unit.

import { shownText, shownUnit, toShown } from "./units.js";

export const NONE = "–";

const minus = (text) => text.replace(/^-(?=[0.]*$)/, "").replace("-", "−");

export function fixed(value, digits = 1, unit = "") {
  return value == null ? NONE : withUnit(minus(toShown(value, unit).toFixed(digits)), shownUnit(unit));
}

/** To `digits` significant figures. */
export function figure(value, unit = "", digits = 4) {
  if (value == null) return NONE;
  return withUnit(minus(String(Number(toShown(value, unit).toPrecision(digits)))), shownUnit(unit));
}

function withUnit(text, unit) {
  return unit ? `${text}${unit === "°" ? "" : "\u00a0"}${unit}` : text;
}

export const celsius = (value) => fixed(value, 1, "°C");
export const percent = (share) => fixed(share == null ? null : 100 * share, 0, "%");

/** An input, with as many decimals as its unit deserves. */
export function input(value, unit) {
  return fixed(value, Math.abs(value) >= 1000 ? 0 : unit === "V" ? 2 : 1, unit);
}

export function duration(seconds) {
  if (seconds == null) return NONE;
  if (seconds < 100) return figure(seconds, "s", seconds < 10 ? 2 : 3);
  const whole = Math.round(seconds);
  const parts = [
    [whole / 86400, "d"],
    [(whole / 3600) % 24, "h"],
    [(whole / 60) % 60, "min"],
    [whole % 60, "s"],
  ];
  const first = parts.findIndex(([count]) => count >= 1);
  const shown = parts.slice(first, first + 2).filter(([count]) => count >= 1);
  return shown.map(([count, unit]) => withUnit(Math.floor(count), unit)).join(" ");
}

/** In the browser's zone, as a datetime-local field takes it. */
export function localTime(seconds) {
  const offset = new Date(seconds * 1000).getTimezoneOffset() * 60;
  return new Date((seconds - offset) * 1000).toISOString().slice(0, 19);
}

export function moment(seconds) {
  return seconds == null ? NONE : localTime(seconds).replace("T", " ");
}

export function capital(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/**
 * A text of the server's, in the user's unit but for the texts in `own`, which people wrote.
 * A name that leads it, such as `kiln.output` or `flow_rate`, keeps its case.
 */
export function sentence(text, ...own) {
  const shown = shownText(text, ...own);
  return shown && withFullStop(/^\w+[./_]\w/.test(shown) ? shown : capital(shown));
}

/** The reason for a tuning or a proposal. The supervisor writes those that begin with "drift:", and people the rest. */
export function reasonText(reason) {
  return /^(proposal \d+: )?drift: /.test(reason) ? shownText(reason) : reason;
}

export function withFullStop(text) {
  return text + (/[.!?]$/.test(text) ? "" : ".");
}

// Keys name the plant's input and output, which people know as the heater output and the temperature.
const SPOKEN = {
  __proto__: null,
  input: "Heater output",
  planned_input: "Planned heater output",
  input_amplitude: "Heater output amplitude",
  output_amplitude: "Temperature amplitude",
  watts: "Power",
  input_noise: "Heater output noise",
  relay_input: "Relay heater output",
  relay_output: "Relay temperature",
};

/** `max_duration` as "Max duration". */
export function words(name) {
  return SPOKEN[name] ?? capital(name.replace(/[_-]/g, " "));
}

/** Any JSON value. `unit` is that of its numbers. */
export function setting(value, unit = "") {
  if (value == null) return NONE;
  if (typeof value === "number" && unit) return figure(value, unit, 5);
  if (typeof value === "number") return Number.isInteger(value) ? String(value) : figure(value, "", 5);
  if (typeof value !== "object") return String(value);
  if (Array.isArray(value) && value.some((each) => each && typeof each === "object"))
    return `${value.length} entries`;
  if (Array.isArray(value)) return value.map((each) => setting(each, unit)).join(", ") || NONE;
  return (
    Object.entries(value)
      .map(([name, each]) => `${name} ${setting(each)}`)
      .join(", ") || NONE
  );
}

/** Nested settings as pairs such as ["controller.kp", 3]. */
export function flattened(value, prefix = "") {
  const hasParts = (each) => each && typeof each === "object" && !Array.isArray(each);
  if (!hasParts(value) && !(Array.isArray(value) && value.some(hasParts))) return [[prefix, value]];
  return Object.entries(value).flatMap(([name, each]) => {
    const part = Array.isArray(value) ? Number(name) + 1 : name;
    return flattened(each, prefix ? `${prefix}.${part}` : String(part));
  });
}
