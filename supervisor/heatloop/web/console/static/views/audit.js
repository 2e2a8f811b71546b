import { h } from "../core/dom.js";
import { flattened, moment, sentence, setting, words } from "../core/format.js";
import { field, textInput, values } from "../parts/forms.js";
import { filters, newestList } from "../parts/lists.js";
import { badge, fold, hint, pageHead, sourceLink, table } from "../parts/widgets.js";

const SHOWN_UNFOLDED = 3;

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
  ["Reason", (entry) => [entry.reason, entry.detail && hint(sentence(entry.detail))], "text"],
];

export function auditView({ scope, query }) {
  const choice = filters(
    () => list.restart(),
    field("Target", textInput("target", { value: query.target, placeholder: "site/agent/loop" })),
    field("User", textInput("user", { value: query.user })),
    field("Action", textInput("action", { value: query.action, placeholder: "operate, tune, …" })),
  );
  const draw = (entries) => table(COLUMNS, entries, { none: "No entry matches. Give whole names." });
  const list = newestList(scope, "/audit", () => values(choice), draw, { interval: 5000 });
  return [pageHead("Audit", choice), h(".panel", {}, list.element)];
}

function change({ before, after, outcome }) {
  const [old, fresh] = [before, after].map(
    (side) => new Map(flattened(side ?? {}).filter(([, value]) => value != null && value !== "")),
  );
  // What was not applied has only a request to show.
  const names = new Set([...(outcome === "applied" ? old.keys() : []), ...fresh.keys()]);
  const lines = [...names]
    .filter(
      (name) =>
        !name.includes("corners") && JSON.stringify(old.get(name)) !== JSON.stringify(fresh.get(name)),
    )
    .map((name) => {
      const from = old.has(name) && `${setting(old.get(name))} → `;
      return h("div", {}, h("span.dim", {}, name), " ", from, setting(fresh.get(name)));
    });
  return lines.length > SHOWN_UNFOLDED ? fold(`${lines.length} settings`, lines) : lines;
}
