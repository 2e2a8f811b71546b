// The events in a trend's span, as a table.

import { h, update } from "../core/dom.js";
import { moment, words } from "../core/format.js";
import { badge, hint, panel, table } from "../parts/widgets.js";

const SHOWN = 12;
const COLUMNS = [
  ["Time", (event) => moment(event.time), "time"],
  ["Kind", ({ kind, severity }) => (severity === "info" ? words(kind) : badge(words(kind), severity))],
  ["Event", (event) => event.text, "text"],
  ["By", (event) => event.author],
];

export function eventsPanel(trend) {
  const events = h("div");
  trend.onEvents = (found) => {
    const settings = { key: (event) => event.time, none: "No events in the trend's span." };
    const more = found.length > SHOWN && hint(`The newest ${SHOWN} in the trend's span. Zoom in for others.`);
    update(events, table(COLUMNS, found.slice(0, SHOWN), settings), more);
  };
  return panel("Events", events);
}
