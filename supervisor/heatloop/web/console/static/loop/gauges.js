// The large readings of a faceplate, and the bars under them.

import { h } from "../core/dom.js";

export function readingRow(name, text, look) {
  return h(
    ".reading",
    { class: look },
    h("span", {}, name),
    h("output.live", { "aria-label": name, "aria-live": "off" }, text),
  );
}

/** A bar up to `value` with a line at `mark`. `ends` are the texts under its two ends. */
export function gauge(value, mark, [low, high], ends) {
  const share = (each) => `${100 * Math.min(Math.max((each - low) / (high - low), 0), 1)}%`;
  return h(
    ".gauge",
    { "aria-hidden": "true" },
    h(
      ".track",
      {},
      value != null && h(".level", { style: { width: share(value) } }),
      mark != null && h(".mark", { style: { left: share(mark) } }),
    ),
    h(
      ".ends",
      {},
      ends.map((end) => h("span", {}, end)),
    ),
  );
}

/** The readings and controls of a loop or a machine, beside its trend. */
export function faceplate(readings, controls, trend) {
  const panel = h("section.panel", { "aria-label": "Readings and controls" }, readings, controls);
  return h(".faceplate", {}, panel, trend.element);
}
