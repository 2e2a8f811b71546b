import { may, remove } from "../core/api.js";
import { h } from "../core/dom.js";
import { NONE, duration, percent } from "../core/format.js";
import { ask } from "../parts/dialog.js";
import { field, reasonField, select, textInput, values } from "../parts/forms.js";
import { countedList, filters } from "../parts/lists.js";
import { badge, button, link, pageHead, table } from "../parts/widgets.js";

export function agentsView({ scope, query }) {
  const choice = filters(
    () => list.restart(),
    field("Search", textInput("match", { type: "search", value: query.match, maxlength: 200 })),
    field(
      "Show",
      select(
        "online",
        [
          ["", "All"],
          ["true", "Online"],
          ["false", "Offline"],
        ],
        query.online,
      ),
    ),
  );
  const forget = ({ id }) =>
    ask({
      title: `Forget ${id}?`,
      body: [
        h("p", {}, "It leaves the lists until it connects again. Its history and versions stay."),
        reasonField(),
      ],
      agree: "Forget",
      action: (entered) => remove(`/agents/${id}`, entered).then(list.refresh),
    });
  const columns = [
    ["Agent", ({ id }) => link(id, `#/loops?match=${id}/*`)],
    ["State", ({ online }) => (online ? "Online" : badge("Offline", "stale"))],
    ["Version", ({ status }) => status.version || NONE],
    ["Loops", ({ status }) => status.loops.length, "number"],
    ["Up for", ({ online, status }) => (online ? duration(Math.round(status.uptime)) : NONE), "number live"],
    [
      "Spool",
      ({ status: { spool } }) => (spool.capacity ? percent(spool.bytes / spool.capacity) : NONE),
      "number live",
    ],
    [
      "Dropped",
      ({ status: { spool } }) => (spool.dropped ? badge(spool.dropped, "warning") : 0),
      "number live",
    ],
    may("engineer") && [
      "",
      (agent) => !agent.online && button("Forget…", () => forget(agent)),
      "row-actions",
    ],
  ];
  const draw = (agents) =>
    table(columns, agents, { tone: ({ online }) => !online && "is-stale", none: "No agent matches." });
  const list = countedList(scope, "/agents", () => values(choice), draw);
  return [pageHead("Agents", choice), h(".panel", {}, list.element)];
}
