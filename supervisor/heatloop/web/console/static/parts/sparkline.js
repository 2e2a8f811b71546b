// A line of recent temperatures, small enough for a table's row, with the setpoint dashed behind it.

import { get } from "../core/api.js";

const POINTS = 60; // Over an hour, each is a minute.
const YOUNG = 10; // min
const [WIDTH, HEIGHT, MARGIN] = [110, 26, 2]; // px
const LEAST_SPAN = 4; // K; as on a trend, a quiet loop's noise must not look like a swing

/** The last hour of these loops, by their ids. While none has run for long, an hour would show only a dot. */
export async function loadSparklines(ids) {
  const load = async (since, title) => ({
    title,
    ...(await get("/sparklines", { since, points: POINTS, loop: ids })),
  });
  const hour = await load("1h", "Last hour");
  const hasOlder = ({ output }) => output.slice(0, -YOUNG).some((value) => value != null);
  return Object.values(hour.loops).some(hasOlder) ? hour : load(`${60 * YOUNG}s`, `Last ${YOUNG} min`);
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** Both lists are evenly spaced in time, and hold null where there is no sample. */
export function sparkline({ output = [], setpoint = [] } = {}) {
  const known = [...output, ...setpoint].filter((value) => value != null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const scale = (HEIGHT - 2 * MARGIN) / Math.max(high - low, LEAST_SPAN);
  const path = (values, look) => {
    const steps = values.map((value, index) => {
      if (value == null) return "";
      const x = MARGIN + ((WIDTH - 2 * MARGIN) * index) / (values.length - 1);
      const point = `${x.toFixed(1)} ${(HEIGHT / 2 - scale * (value - (low + high) / 2)).toFixed(1)}`;
      return values[index - 1] == null ? `M${point}h0` : `L${point}`; // A lone sample shows as a dot.
    });
    return svg("path", { class: look, d: steps.join("") });
  };
  const frame = { class: "sparkline", width: WIDTH, height: HEIGHT, "aria-hidden": "true" };
  return svg("svg", frame, path(setpoint, "setpoint"), path(output, "temperature"));
}
