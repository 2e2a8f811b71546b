// Alarms: those that stand now, and what has happened to them.

import { may, post } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { capital, moment, words } from "../core/format.js";
import { ask } from "../parts/dialog.js";
import { field, reasonField, select, textInput, values } from "../parts/forms.js";
import { countedList, filters, newestList } from "../parts/lists.js";
import { PRIORITY_TONES, alarmKind, alarmText } from "../parts/status.js";
import { badge, button, hint, pageHead, panel, table, titledLink } from "../parts/widgets.js";

const STATES = {
  unacknowledged: "Unacknowledged",
  acknowledged: "Acknowledged",
  returned: "Over, unacknowledged",
  shelved: "Shelved",
};
const SHELVINGS = [
  ["900", "15 minutes"],
  ["3600", "1 hour"],
  ["28800", "8 hours"],
  ["86400", "1 day"],
  ["604800", "7 days"],
];

const needsAcknowledging = ({ state }) => state === "unacknowledged" || state === "returned";

export function alarmsView({ scope, query }) {
  const choice = filters(
    () => list.restart(),
    field("State", select("state", [["", "All"], ...Object.entries(STATES)], query.state)),
    field(
      "Priority",
      select(
        "priority",
        [["", "All"], ...Object.keys(PRIORITY_TONES).map((each) => [each, capital(each)])],
        query.priority,
      ),
    ),
  );
  const refresh = () => Promise.all([list.refresh(), past.refresh()]);
  const act = (alarm, verb, body) => post(`/alarms/${alarm.id}/${verb}`, body).then(refresh);
  const forAll = h(".actions");
  const actions = (alarm) => [
    needsAcknowledging(alarm) && button("Acknowledge", () => act(alarm, "acknowledge")),
    alarm.state === "shelved"
      ? button("Unshelve", () => act(alarm, "unshelve"))
      : button("Shelve…", () => askToShelve(alarm, act)),
  ];
  const columns = [
    [
      "Priority",
      (alarm) =>
        badge(
          capital(alarm.priority),
          alarm.active && alarm.state !== "shelved" && PRIORITY_TONES[alarm.priority],
        ),
    ],
    ["Source", (alarm) => [titledLink(alarm.source, alarm.title), hint(moment(alarm.raised))], "source"],
    ["Kind", (alarm) => alarmKind(alarm.code), "spare"],
    ["Alarm", alarmText, "text"],
    ["State", standing],
    may("operator") && ["", actions, "row-actions"],
  ];
  const draw = (alarms, page) => {
    const chosen = values(choice);
    const acknowledgeAll = button("Acknowledge all…", () => askToAcknowledge(page, chosen, refresh));
    update(forAll, may("operator") && page.unacknowledged > 0 && acknowledgeAll);
    return table(columns, alarms, {
      tone: (alarm) => alarm.state === "shelved" && "dim",
      none: "No alarms.",
    });
  };
  const list = countedList(scope, "/alarms", () => values(choice), draw);
  const past = newestList(scope, "/alarms/history", () => ({}), historyTable, { interval: 5000 });
  return [
    pageHead("Alarms", choice),
    panel(["Present", forAll], list.element),
    panel("History", past.element),
  ];
}

function standing(alarm) {
  if (needsAcknowledging(alarm)) return h("b", {}, STATES[alarm.state]);
  const until = alarm.state === "shelved" && ` until ${moment(alarm.shelved_until)}`;
  return [STATES[alarm.state] ?? words(alarm.state), hint(alarm.user && `by ${alarm.user}`, until)];
}

function askToAcknowledge({ unacknowledged: count, latest }, chosen, refresh) {
  ask({
    title: `Acknowledge ${count} ${count === 1 ? "alarm" : "alarms"}?`,
    body: [
      h("p", {}, "Their repeats and escalations end. An alarm that comes meanwhile is left alone."),
      reasonField(),
    ],
    agree: "Acknowledge all",
    action: (entered) => post("/alarms/acknowledge", { ...chosen, ...entered, as_of: latest }).then(refresh),
  });
}

function askToShelve(alarm, act) {
  ask({
    title: `Shelve this alarm of ${alarm.source}?`,
    body: [
      h("p", {}, alarmText(alarm)),
      h("p", {}, "It is silent meanwhile, and comes back by itself. The edge's protection is not affected."),
      field("For", select("duration", SHELVINGS, "3600")),
      field("Reason", textInput("reason", { required: true, maxlength: 900 }), "Goes into the audit."),
    ],
    agree: "Shelve",
    action: ({ duration, reason }) => act(alarm, "shelve", { duration: Number(duration), reason }),
  });
}

function historyTable(entries) {
  const columns = [
    ["Time", (entry) => moment(entry.time), "time"],
    ["Event", (entry) => [capital(entry.event), entry.user && hint(`by ${entry.user}`)]],
    ["Source", (entry) => titledLink(entry.alarm.source, entry.alarm.title), "source"],
    ["Alarm", (entry) => [alarmText(entry.alarm), entry.reason && hint(entry.reason)], "text"],
  ];
  return table(columns, entries, { none: "No alarm has been raised yet." });
}
