// Temperatures in the unit that the user has chosen. The API, and all code but this, work in °C and K.
//
// A quantity is named by its unit in the API: "°C" is a temperature, "K" a difference, and a unit that holds
// one of them, such as "K/min" or "%/K", a rate or a gain. Any other unit passes unchanged.

import { session } from "./api.js";

const FAHRENHEIT_PER_KELVIN = 1.8;
const FREEZING = 32; // °F
const DEGREE = /°C|\bK\b/g;
const DIGITS = 10; // They keep a typed value whole, and drop the last bits that the conversion disturbs.

export const isFahrenheit = () => session.temperature_unit === "F";

/** "K/min" as "°F/min", for a user who has chosen °F. */
export function shownUnit(unit = "") {
  return isFahrenheit() ? unit.replace(DEGREE, "°F") : unit;
}

/** The shown value is `scale` times the API's, plus `offset`. */
function conversion(unit = "") {
  if (!isFahrenheit()) return { scale: 1, offset: 0 };
  const degrees = (text = "") => text.match(DEGREE)?.length ?? 0;
  const [above, ...below] = unit.split("/");
  const scale = FAHRENHEIT_PER_KELVIN ** (degrees(above) - degrees(below.join(" ")));
  return { scale, offset: unit === "°C" ? FREEZING : 0 };
}

/** From the API's unit to the user's. */
export function toShown(value, unit) {
  const { scale, offset } = conversion(unit);
  return value == null || scale === 1 ? value : tidy(value * scale + offset);
}

/** From the user's unit to the API's. */
export function fromShown(value, unit) {
  const { scale, offset } = conversion(unit);
  return value == null || scale === 1 ? value : tidy((value - offset) / scale);
}

const tidy = (value) => Number(value.toPrecision(DIGITS));

// A figure with its unit, or a range such as "20 to 80 °C". It does not begin inside a name such as "lot-7".
const NUMBER = String.raw`[-−+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?`;
const UNIT = String.raw`(?:°C|K)(?:[/·](?:s|min|h|%|W|V)\b|/%)?|[%WJV]/K`;
const FIRST = String.raw`(?<!(?:[Ss]tep|[Zz]one|[Vv]ersion) )(${NUMBER})`;
const FIGURE = String.raw`(?<![\w.\-/]|\d,)(?:${FIRST}( to | and |–))?(${NUMBER})([ \u00a0])(${UNIT})(?![\w/])`;
const QUOTED = String.raw`"[^"]*"|“[^”]*”|(?<!\w)'[^']*'(?!\w)`;
const FIGURES = new RegExp(`${QUOTED}|${FIGURE}`, "g");

/**
 * A text that the server wrote, with its figures in the user's unit. What people wrote stays as it is:
 * anything in quotation marks, and each of the texts in `own`.
 */
export function shownText(text, ...own) {
  if (!text || !isFahrenheit()) return text;
  const [kept, ...others] = own.filter((each) => typeof each === "string" && /°C|K/.test(each));
  if (kept)
    return text
      .split(kept)
      .map((part) => shownText(part, ...others))
      .join(kept);
  return text.replace(FIGURES, (whole, first, between, last, space, unit) => {
    if (!unit) return whole;
    return `${first ? shownFigure(first, unit) + between : ""}${shownFigure(last, unit)}${space}${shownUnit(unit)}`;
  });
}

/** It keeps the decimals that it had, and gains one if it had none and needs it. */
function shownFigure(text, unit) {
  const value = toShown(Number(text.replace("−", "-")), unit);
  const decimals = text.match(/\.(\d+)/)?.[1].length;
  if (text.includes("e")) return String(Number(value.toPrecision(3)));
  const shown = decimals ? value.toFixed(decimals) : String(Number(value.toFixed(1)));
  return (text.startsWith("+") && value > 0 ? "+" : "") + shown.replace("-", "−");
}
