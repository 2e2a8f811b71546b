// A machine's overview: its readings and controls, all its zones on one trend, and their table.

import { may } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { NONE, capital, celsius, figure, fixed, input } from "../core/format.js";
import { loopAddress } from "../core/routes.js";
import { ask } from "../parts/dialog.js";
import { checkedField, grid, numberInput, reasonField } from "../parts/forms.js";
import { conditionBadges, modeBadge, staleness } from "../parts/status.js";
import { badge, button, hint, link, panel, table } from "../parts/widgets.js";
import { askForMode, isBusy, setpointEntry } from "./controls.js";
import { eventsPanel } from "./events.js";
import { jobSteps } from "./experiment.js";
import { faceplate, gauge, readingRow } from "./gauges.js";
import { autotuneButton } from "./heat-up.js";
import { Trend } from "./trend.js";

export function machineTab({ scope, loop }) {
  const [readings, zones, steps] = [h(".readings"), h("div"), h(".stack")];
  const trend = new Trend(scope, loop);
  loop.watch(() => {
    update(readings, gauges(loop));
    update(zones, zoneTable(loop));
    update(steps, loop.job && jobSteps(loop.job));
  });
  const offsets = may("operator") && button("Offsets…", () => askForOffsets(loop));
  return [
    faceplate(readings, may("operator") && controls(loop), trend),
    panel(["Zones", offsets], zones),
    eventsPanel(trend),
    steps,
  ];
}

function gauges({ view: { reading, trip }, state }) {
  const { machine, watts } = state;
  const { output, setpoint = state.setpoint, extras = {} } = reading ?? {};
  const full = Math.max(watts, machine.max_watts);
  const kilowatts = (value) => fixed(value == null ? null : value / 1000, full < 10_000 ? 2 : 1, "kW");
  const budget = machine.max_watts ? `budget ${kilowatts(machine.max_watts)} of ` : "";
  return [
    readingRow("Temperature", celsius(output), trip ? "main tripped" : "main"),
    hint("The mean of the zones, less their offsets."),
    readingRow("Setpoint", celsius(setpoint)),
    readingRow("Spread", fixed(extras.spread, 1, "K")),
    machine.spread && hint(`At most ${figure(machine.spread, "K")} while the zones heat up.`),
    watts
      ? [
          readingRow("Power", kilowatts(extras.watts)),
          gauge(extras.watts, machine.max_watts, [0, full], ["0", budget + kilowatts(watts)]),
        ]
      : readingRow("Heater output", input(reading?.input, state.input_unit)),
  ];
}

function controls(loop) {
  const levels = h(".segments.wide", { role: "group", "aria-label": "Level" });
  const [start, tuning] = [h(".stack"), h(".stack")];
  loop.watch(() => {
    const { mode, trip, machine } = loop.state;
    const offered = ["normal", "standby", "boost"].filter(
      (level) => level === "normal" || machine[level] != null,
    );
    const choice = (level) =>
      button(capital(level), () => askForLevel(loop, level), {
        "aria-pressed": String(machine.level === level),
        disabled: level !== "normal" && (mode !== "auto" || isBusy(loop)),
      });
    const look = { "aria-pressed": String(mode === "auto"), disabled: Boolean(trip) };
    update(
      start,
      button("Auto", () => askForMode(loop, "auto"), look),
    );
    update(levels, offered.length > 1 && offered.map(choice));
    update(tuning, may("engineer") && autotuneButton(loop));
  });
  return h(".stack.controls", {}, start, setpointEntry(loop), levels, tuning);
}

function askForLevel(loop, level) {
  const { machine, setpoint, revision } = loop.state;
  const effects = {
    normal: `The zones go to the setpoint, ${celsius(setpoint)}, with their offsets.`,
    standby: `The zones go to ${celsius(machine.standby)} with their offsets, until you choose Normal.`,
    boost: `The zones go ${figure(machine.boost, "K")} above their setpoints, for the time that its config file sets.`,
  };
  ask({
    title: `Put ${loop.id} ${level === "normal" ? "back to" : "in"} ${level}?`,
    body: [h("p", {}, effects[level]), reasonField()],
    agree: capital(level),
    action: (entered) => loop.command("/machine", { ...entered, level, revision }),
  });
}

function askForOffsets(loop) {
  const { machine, setpoint, revision } = loop.state;
  const entry = (zone) => {
    const box = numberInput(`offsets.${zone.name}`, {
      unit: "K",
      value: machine.offsets[zone.name] ?? 0,
      required: true,
    });
    return checkedField(zone.label, box, (offset) =>
      setpoint == null ? "" : zoneProblem(zone, setpoint + offset),
    );
  };
  ask({
    title: `Change the offsets of ${loop.id}?`,
    body: [
      h("p", {}, "A zone's setpoint is the machine's plus its offset. In auto the heaters follow at once."),
      grid(loop.zones.map(entry)),
      reasonField(),
    ],
    agree: "Change offsets",
    action: (entered) => loop.command("/machine", { ...entered, revision }),
  });
}

function zoneProblem({ max_temperature: trip }, setpoint) {
  if (trip == null || setpoint < trip) return "";
  return `Too high: the zone would be set to ${celsius(setpoint)}, and trips at ${celsius(trip)}.`;
}

function zoneTable({ zones, state: { machine, period } }) {
  const offset = ({ name }) => {
    const kelvins = machine.offsets[name];
    return kelvins ? `${kelvins > 0 ? "+" : ""}${figure(kelvins, "K", 3)}` : NONE;
  };
  const columns = [
    ["Zone", (zone) => link(zone.label, loopAddress(zone.id)), "text"],
    ["Mode", (zone) => modeBadge(zone.mode)],
    ["Temperature", ({ reading }) => h("b", {}, celsius(reading?.output)), "number live"],
    ["Setpoint", ({ reading }) => celsius(reading?.setpoint), "number live"],
    ["Offset", offset, "number"],
    ["Heater output", (zone) => input(zone.reading?.input, zone.input_unit), "number live"],
    ["Trips above", (zone) => celsius(zone.max_temperature), "number spare"],
    [
      "Condition",
      (zone) =>
        h(
          ".badges",
          {},
          conditionBadges({ period, ...zone }),
          zone.reading?.extras.held_back && badge("Held back"),
        ),
    ],
  ];
  return table(columns, zones, { tone: (zone) => staleness({ period, ...zone }) && "is-stale" });
}
