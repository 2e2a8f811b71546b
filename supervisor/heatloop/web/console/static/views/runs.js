// The records of runs: their list, one of them, or several laid over each other.

import { address, get } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { duration, moment } from "../core/format.js";
import { go } from "../core/routes.js";
import { field, select, textInput, values } from "../parts/forms.js";
import { countedList, filters } from "../parts/lists.js";
import { badge, button, hint, link, pageHead, panel, table } from "../parts/widgets.js";
import { MOST_OVERLAID, overlayChart } from "../runs/charts.js";
import { recordPage } from "../runs/record.js";
import { energy, lethalityText, overlayAddress, place, recipeText, verdictBadge } from "../runs/words.js";

const VERDICTS = [
  ["", "All"],
  ["pass", "Pass"],
  ["fail", "Fail"],
  ["incomplete", "Incomplete"],
];

const runLink = ({ id }) => link(`Run ${id}`, `#/runs/${id}`);
const COLUMNS = [
  ["Lot", ({ lot, product }) => [lot, hint(product)], "text run-lot"],
  ["Verdict", verdictBadge],
  ["Recipe", recipeText],
  ["Loop or machine", place, "source"],
  ["Started", ({ started }) => moment(started), "time"],
  ["Duration", (run) => duration(run.duration), "number"],
  ["Energy", energy, "number"],
  ["Review", ({ reviews }) => reviewText(reviews.at(-1)), "text"],
];

function reviewText(review) {
  if (!review) return h("span.dim", {}, "Not signed");
  return `${review.decision === "accepted" ? "Accepted" : "Rejected"} by ${review.user}`;
}

/** The start of a day in the browser's zone, or of the day `later` days on, in seconds since 1970. */
function midnight(date, later = 0) {
  if (!date) return null;
  const moment = new Date(`${date}T00:00`);
  return Math.max(moment.setDate(moment.getDate() + later) / 1000, 0) || 0;
}

export function runsView({ scope, query }) {
  const day = (name) => h("input", { name, type: "date", value: query[name] });
  const choice = filters(
    () => list.restart(),
    field("Lot", textInput("lot", { value: query.lot, type: "search", maxlength: 128 })),
    field("Recipe", textInput("recipe", { value: query.recipe, maxlength: 64 })),
    field("Loop or machine", textInput("loop", { value: query.loop, maxlength: 200 })),
    field("From", day("from")),
    field("To", day("to")),
    field("Verdict", select("verdict", VERDICTS, query.verdict)),
  );
  const search = () => {
    const { from, to, ...rest } = values(choice);
    return { ...rest, since: midnight(from), until: midnight(to, 1) };
  };
  const chosen = new Set();
  const tools = h(".actions");
  const showTools = () => {
    const isOverlayable = chosen.size > 1 && chosen.size <= MOST_OVERLAID;
    update(
      tools,
      hint(`Tick 2 to ${MOST_OVERLAID} runs to lay them over each other.`),
      button("Overlay", () => go(overlayAddress([...chosen])), { disabled: !isOverlayable }),
      h("a.button", { href: address("/runs/export", search()), download: "" }, "Export the list"),
    );
  };
  const tick = (run) => {
    const onchange = ({ target }) => (chosen[target.checked ? "add" : "delete"](run.id), showTools());
    const settings = { type: "checkbox", checked: chosen.has(run.id), onchange };
    return [h("input", { ...settings, "aria-label": `Choose run ${run.id}` }), " ", runLink(run)];
  };
  const draw = (runs, { pending }) => {
    showTools();
    const none = "No record matches. Each run of a program leaves one, a few seconds after it ends.";
    return [
      pending.length > 0 && h(".pending", { key: "pending" }, pending.map(pendingLine)),
      table([["Run", tick, "unbroken"], ...COLUMNS], runs, { none }),
    ];
  };
  const list = countedList(scope, "/runs", search, draw, 3000);
  return [pageHead("Runs", choice), h(".panel.runs", {}, list.element, tools)];
}

function pendingLine(run) {
  const state = badge(run.state === "running" ? "Running" : "Waiting for data");
  const lot = run.lot && `, lot ${run.lot}`;
  return h("p", {}, state, ` ${recipeText(run)}${lot}, on `, place(run, false), `, since ${moment(run.started)}`);
}

export function runView({ scope, parts: [id], query }) {
  return id === "overlay" ? overlayPage(scope, query) : recordPage(scope, id);
}

async function overlayPage(scope, query) {
  const ids = [...new Set(query.runs?.match(/\d+/g))].slice(0, MOST_OVERLAID);
  if (!ids.length) return runsView({ scope, query: {} });
  const load = async (id) => {
    const signal = ["output", "setpoint"];
    const [run, trace] = await Promise.all([get(`/runs/${id}`), get(`/runs/${id}/trace`, { signal })]);
    return { ...run, trace };
  };
  const runs = await Promise.all(ids.map(load));
  const lethality = runs.some((run) => run.lethality) && ["Lethality", lethalityText, "number"];
  const columns = [["Run", runLink, "unbroken"], ...COLUMNS.slice(0, -1), lethality];
  return [
    pageHead(`Runs of ${[...new Set(runs.map(({ recipe }) => recipe))].join(", ")}`),
    panel(
      "Temperatures",
      overlayChart(scope, runs),
      hint("Time counts from each run's start. A machine shows the mean of its zones."),
    ),
    h(".panel.runs", {}, table(columns, runs)),
  ];
}
