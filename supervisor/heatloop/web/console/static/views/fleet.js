// The fleet: machines with their zones, and single loops. Only one page of it is ever fetched.

import { may } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { celsius, input, sentence } from "../core/format.js";
import { loopAddress } from "../core/routes.js";
import { field, select, textInput, values } from "../parts/forms.js";
import { countedList, filters } from "../parts/lists.js";
import { askToSwitchOff } from "../parts/off.js";
import { loadSparklines, sparkline } from "../parts/sparkline.js";
import { asZone, conditionBadges, modeBadge, scoreBar, staleness } from "../parts/status.js";
import { button, link, pageHead, table, titledLink } from "../parts/widgets.js";

// A minus before the API's key stands for falling order.
const ORDERS = [
  ["", "Worst first"],
  ["title", "Title, A to Z"],
  ["-title", "Title, Z to A"],
  ["name", "Address, A to Z"],
  ["mode", "Mode, A to Z"],
  ["-mode", "Mode, Z to A"],
  ["-temperature", "Hottest first"],
  ["temperature", "Coldest first"],
  ["-setpoint", "Highest setpoint"],
  ["setpoint", "Lowest setpoint"],
  ["-output", "Most heater output"],
  ["output", "Least heater output"],
  ["-score", "Worst score"],
  ["score", "Best score"],
];
const ZONES = [
  ["", "Grouped"],
  ["true", "One by one"],
];
const SPARKLINE_INTERVAL = 15_000; // ms

export function fleetView({ scope, query }) {
  const search = textInput("match", {
    type: "search",
    value: query.match,
    maxlength: 200,
    placeholder: "Name, title, * and ?",
  });
  const order = select("order", ORDERS, query.order);
  const choice = filters(
    () => list.restart(),
    field("Search", search),
    field("Order", order),
    field("Zones", select("zones", ZONES, query.zones)),
  );
  const chosen = () => {
    const { match, zones = false } = values(choice);
    return { match, zones, sort: order.value.replace("-", ""), descending: order.value.startsWith("-") };
  };
  const count = h("span.dim");
  let [listed, lines] = [[], { title: "", loops: {} }];
  const draw = (loops, { total }) => {
    const ids = loops.map(({ id }) => id);
    const isNew = ids.some((id) => !listed.includes(id));
    listed = ids;
    if (isNew) loadLines();
    update(count, `${total.toLocaleString("en")} listed`);
    const none = search.value ? "No loop matches." : "No agent has reported a loop yet.";
    return table(columns(order, lines), loops, {
      tone: (loop) => staleness(loop) && "is-stale",
      below: zoneLinks,
      none,
    });
  };
  const list = countedList(scope, "/ranking", chosen, draw);
  const loadLines = scope.poll(
    () => listed.length > 0 && loadSparklines(listed),
    (found) => found && ((lines = found), list.redraw()),
    SPARKLINE_INTERVAL,
    { ofHistory: () => choice }, // A slow store must not mark the live readings as stale.
  );
  const allOff = () => askToSwitchOff("everything", { match: "*" }, list.refresh);
  const actions = may("operator") && h(".actions", {}, button("Everything off…", allOff, { class: "off" }));
  return [pageHead("Fleet", count, actions), h(".panel.fleet", {}, choice, list.element)];
}

function columns(order, lines) {
  const sorted = (key, [title, cell, look]) => [title, cell, look, sortButton(order, key, title)];
  const why = ({ id, reason, machine, title }) =>
    link(sentence(reason, title), loopAddress(id, machine ? "" : "performance"), "plain");
  return [
    sorted("title", ["Loop or machine", (loop) => titledLink(loop.id, loop.title), "source"]),
    sorted("mode", ["Mode", (loop) => modeBadge(loop.mode)]),
    sorted("temperature", [
      "Temperature",
      ({ reading }) => h("b", {}, celsius(reading?.output)),
      "number live",
    ]),
    sorted("setpoint", [
      "Setpoint",
      (loop) => celsius(loop.reading?.setpoint ?? loop.setpoint),
      "number live",
    ]),
    [lines.title, ({ id }) => sparkline(lines.loops[id]), "spark"],
    sorted("output", [
      "Heater output",
      (loop) => input(loop.reading?.input, loop.input_unit),
      "number live spare",
    ]),
    ["Condition", (loop) => h(".badges", {}, conditionBadges(loop))],
    sorted("score", ["Score", (loop) => scoreBar(loop.score), "number spare"]),
    ["Why", why, "text dim"],
  ];
}

/** A press takes the column's next order, and after its last the usual one. */
function sortButton(order, key, title) {
  const own = ORDERS.map(([value]) => value).filter((value) => value.replace("-", "") === key);
  const place = own.indexOf(order.value);
  const next = () => {
    order.value = own[own.indexOf(order.value) + 1] ?? "";
    order.dispatchEvent(new Event("input", { bubbles: true }));
  };
  return button(title, next, {
    class: `sort ${place < 0 ? "" : order.value.startsWith("-") ? "falling" : "rising"}`,
  });
}

function zoneLinks({ id, title, zones }) {
  const zoneLink = (zone) => {
    const tone = zone.trip ? "alarm" : staleness(zone) ? "is-stale" : zone.standing.length > 0 && "warning";
    const reading = zone.trip ? "tripped" : celsius(zone.reading?.output);
    return h(
      "a.badge",
      { href: loopAddress(zone.id), key: zone.id, class: tone },
      zone.label,
      " ",
      h("span.live", {}, reading),
    );
  };
  return (
    zones?.length > 0 &&
    h(
      ".badges.zones",
      { role: "group", "aria-label": `Zones of ${title || id}` },
      zones.map(asZone).map(zoneLink),
    )
  );
}
