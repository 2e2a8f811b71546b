// A loop's condition, in the same words wherever it is shown.

import { h } from "../core/dom.js";
import {
  NONE,
  capital,
  celsius,
  duration,
  fixed,
  input,
  sentence,
  withFullStop,
  words,
} from "../core/format.js";
import { shownText } from "../core/units.js";
import { badge } from "./widgets.js";

const LEAST_STALE_AGE = 10; // s
const ORDERED = /\b(setpoint|input) (-?[\d.]+)(?=,|$)/g;
const POOR_SCORE = 50;
const TONES = { reverted: "warning", trial: "strong", running: "strong", open: "strong" };
export const PRIORITY_TONES = { high: "alarm", medium: "warning", low: "strong" };

/** `edge:stays-off` as "Stays off", and `notification:shift` as "Notification (shift)". */
export function alarmKind(code) {
  const [kind, name] = code.replace(/^edge:/, "").split(":");
  return name ? `${words(kind)} (${name})` : words(kind);
}

/** An agent writes whole sentences, which may begin with the name of a signal. */
export function alarmText({ code, text, title }) {
  return code.startsWith("edge:") ? withFullStop(shownText(text, title)) : sentence(text, title);
}

/** The reason that an event's author gave ends its text, in brackets. An order's figures come with no unit. */
export function eventText({ kind, text, author }, { state: { input_unit: unit }, titles }) {
  const [, what, reason = ""] = text.match(author ? /^(.*?)( \(.*\))?$/s : /^(.*)$/s);
  const ordered = (_, key, value) =>
    key === "input" ? `heater output ${input(Number(value), unit)}` : `setpoint ${celsius(Number(value))}`;
  const shown = shownText(what, ...titles);
  return (kind === "operate" ? shown.replace(ORDERED, ordered) : shown) + reason;
}

/** A loop's alarms but for its trip: the supervisor's, and then those that only its agent has so far. */
export function alarmsOf({ standing, alarms }) {
  const own = Object.entries(alarms).map(([code, text]) => ({
    code: `edge:${code}`,
    text,
    priority: "medium",
  }));
  const raised = standing.filter(({ code }) => code !== "trip");
  return [...raised, ...own.filter(({ code }) => !raised.some((each) => each.code === code))];
}

/** Why a loop's values cannot be trusted, or null. */
export function staleness({ online, reading, period }) {
  if (!online) return "Agent offline";
  if (reading?.age == null) return "No sample yet";
  const isOld = reading.age > Math.max(LEAST_STALE_AGE, 3 * period);
  return isOld ? `No sample for ${duration(Math.round(reading.age))}` : null;
}

/** Within its machine, a zone goes by its title or its bare name. */
export function asZone(loop) {
  const name = loop.id.split("/").pop();
  return { ...loop, name, label: loop.title || name };
}

/** What a machine in auto is doing. */
export function machineBadge({ mode, machine }) {
  if (!machine) return null;
  if (machine.level !== "normal") return badge(capital(machine.level), "strong");
  return mode === "auto" && badge(machine.is_ready ? "Ready" : "Not ready");
}

export function modeBadge(mode) {
  return badge(capital(mode), `mode-${mode}`);
}

export function conditionBadges(loop) {
  const stale = staleness(loop);
  return [
    loop.trip && badge("Tripped", "alarm"),
    stale && badge(stale, "stale"),
    alarmsOf(loop).map(({ code, priority }) => badge(alarmKind(code), PRIORITY_TONES[priority])),
    machineBadge(loop),
    loop.running.map((activity) => badge(activity === "schedule" ? "Scheduled" : capital(activity))),
  ];
}

/** From 0, all is well, to 100. */
export function scoreBar(score) {
  if (score == null) return NONE;
  const level = h(".level", { style: { width: `${score}%` } });
  return h(
    ".score",
    {},
    score >= POOR_SCORE ? badge(fixed(score, 0), "warning") : fixed(score, 0),
    h(".track", {}, level),
  );
}

/** Of a proposal or a trial. */
export function stateBadge(state) {
  return badge(state === "trial" || state === "running" ? "On trial" : capital(state), TONES[state]);
}
