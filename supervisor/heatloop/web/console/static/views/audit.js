// Who changed what: searched by text and date, exported, and verified.

import { address, get } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { NONE, moment, reasonText, sentence, words } from "../core/format.js";
import { settingTexts } from "../core/quantities.js";
import { tell } from "../parts/dialog.js";
import { field, textInput, values } from "../parts/forms.js";
import { filters, newestList } from "../parts/lists.js";
import { badge, button, fold, hint, notice, pageHead, sourceLink, table } from "../parts/widgets.js";

const SHOWN_UNFOLDED = 3;
const LAST_DAY = "9999-12-31"; // with it, the cursor moves on after a year's four digits

const SPOKEN = new Map([
  ["input", "heater output"],
  ["manual_input", "manual output"],
]);

const COLUMNS = [
  ["Time", (entry) => moment(entry.time), "time"],
  ["User", (entry) => entry.user],
  [
    "Action",
    (entry) => [
      words(entry.action),
      " ",
      entry.outcome !== "applied" && badge(words(entry.outcome), "warning"),
    ],
  ],
  ["Target", (entry) => sourceLink(entry.target)],
  ["Change", change, "text"],
  ["Reason", (entry) => [reasonText(entry.reason), entry.detail && hint(sentence(entry.detail))], "text"],
];

export function auditView({ scope, query }) {
  const day = (name) => h("input", { name, type: "date", value: query[name], max: LAST_DAY });
  const choice = filters(
    () => (drawActions(), list.restart()),
    field(
      "Search",
      textInput("text", { type: "search", value: query.text, maxlength: 200, placeholder: "Any text" }),
    ),
    field("From", day("from")),
    field("To", day("to")),
    field("Target", textInput("target", { value: query.target, placeholder: "site/agent/loop" })),
    field("User", textInput("user", { value: query.user })),
    field("Action", textInput("action", { value: query.action, placeholder: "operate, tune, …" })),
  );
  const chosen = () => {
    const { from, to, ...rest } = values(choice);
    return { ...rest, since: midnight(from, 0), until: midnight(to, 1) };
  };
  const actions = h(".actions");
  const drawActions = () =>
    update(
      actions,
      button("Verify", verify),
      h("a.button", { href: address("/audit/export", chosen()), download: true }, "Export CSV"),
    );
  drawActions();
  const none = "No entry matches. Target, user and action take whole names.";
  const list = newestList(scope, "/audit", chosen, (entries) => table(COLUMNS, entries, { none }), {
    interval: 5000,
  });
  return [pageHead("Audit", actions), h(".panel", {}, choice, list.element)];
}

/** The start of the day that is `days` after a date, in the browser's zone. A year half typed counts as none. */
function midnight(date, days) {
  const time = new Date(`${date}T00:00`);
  time.setDate(time.getDate() + days);
  return time > 0 ? time.toISOString() : null;
}

async function verify() {
  const { intact, entries, head, faults, notes } = await get("/verify");
  tell(
    "The audit and the records of runs",
    intact
      ? notice(
          "plain",
          "Nothing has been altered.",
          `All ${entries.toLocaleString("en")} entries match their hashes.`,
        )
      : faults.map(({ text }) => notice("alarm", "Altered.", sentence(text))),
    notes.map((note) => hint(sentence(note))),
    hint("Head of the chain: ", h("code", {}, head)),
  );
}

function change({ before, after, outcome }) {
  // Only an entry with a model says what the heater output is measured in.
  const [old, fresh] = [before, after].map(
    (side) => new Map(settingTexts(side ?? {}, side?.model?.input_unit)),
  );
  // What was not applied has only a request to show.
  const names = new Set([...(outcome === "applied" ? old.keys() : []), ...fresh.keys()]);
  const lines = [...names]
    .filter((name) => old.get(name) !== fresh.get(name))
    .map((name) => {
      const from = old.has(name) && `${old.get(name)} → `;
      const label = SPOKEN.get(name) ?? name;
      return h("div", {}, h("span.dim", {}, label), " ", from, fresh.get(name) ?? NONE);
    });
  return lines.length > SHOWN_UNFOLDED ? fold(`${lines.length} settings`, lines) : lines;
}
