// One run's record, on the screen and on paper.

import { address, get, may, post } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { NONE, capital, celsius, figure, fixed, moment, withFullStop } from "../core/format.js";
import { go } from "../core/routes.js";
import { isFahrenheit, shownText } from "../core/units.js";
import { ask, tell } from "../parts/dialog.js";
import { field, select, textInput } from "../parts/forms.js";
import { button, facts, hint, notice, pageHead, panel, table, toast } from "../parts/widgets.js";
import { MOST_OVERLAID, recordChart } from "./charts.js";
import { energy, lethalityText, overlayAddress, place, recipeText, span, verdictBadge } from "./words.js";

// A table prints so many rows, so that two sheets hold the longest record.
const [PRINTED, FEW_PRINTED] = [12, 3];

const utc = (seconds) => `${new Date(seconds * 1000).toISOString().slice(0, 19).replace("T", " ")} UTC`;
const kelvins = (value) => fixed(value, 1, "K");

const SOAKS = [
  ["Step", ({ step, name }) => `Step ${step}${name && ": "}${name}`, "text"],
  ["Target", ({ target, band }) => `${celsius(target)} ± ${kelvins(band)}`, "number"],
  ["From", (soak) => span(soak.start), "number"],
  ["Planned", (soak) => span(soak.planned_seconds), "number"],
  ["In band", (soak) => span(soak.in_band_seconds), "number"],
  ["Least", ({ least }) => celsius(least), "number"],
  ["Most", ({ most }) => celsius(most), "number"],
];
const ZONES = [
  ["Zone", ({ name, title }) => (title ? `${title} (${name})` : name), "text"],
  ["Offset", ({ offset }) => kelvins(offset), "number"],
  ["Highest", ({ most }) => celsius(most), "number"],
  ["Energy", energy, "number"],
  ["Sensor calibration", calibrationText, "number"],
];
const GAPS = [
  ["From", ({ start }) => span(start), "number"],
  ["Length", ({ start, end }) => span(end - start), "number"],
  ["Signals", ({ signals }) => signals.join(", ") || "All", "text"],
];
const EVENTS = [
  ["At", ({ at }) => span(at), "time"],
  ["Source", ({ source }) => source],
  ["Event", ({ text, author }) => (author ? text : shownText(text)), "text"],
  ["By", ({ author }) => author],
];
const REVIEWS = [
  ["Decision", ({ decision, seal }) => capital(decision) + (seal ? "" : " (altered)")],
  ["Signed by", ({ user }) => user],
  ["Time", ({ time }) => utc(time), "time"],
  ["Comment", ({ comment }) => h("p", {}, comment), "text comment"],
];

function calibrationText({ calibration }) {
  if (!calibration) return "None";
  const { gain, offset, points } = calibration;
  return points ? `A table of ${points.length} points` : `Gain ${figure(gain)}, offset ${figure(offset, "K")}`;
}

export async function recordPage(scope, id) {
  const path = `/runs/${id}`;
  const [run, trace] = await Promise.all([get(path), get(`${path}/trace`)]);
  const [head, review] = [h(".stack"), h(".stack")];
  const show = (latest) => {
    const isAltered = !latest.seal || latest.reviews.some(({ seal }) => !seal);
    update(
      head,
      pageHead(`Run ${id}`, verdictBadge(run), actions(latest, path, show)),
      isAltered && notice("alarm", "Altered.", "This record, or a review of it, has changed since it was sealed."),
    );
    update(
      review,
      section(run, "reviews", REVIEWS, latest.reviews.toReversed(), FEW_PRINTED, "Not signed."),
      hint(`Seal: ${latest.seal ?? "broken"}`),
    );
  };
  show(run);
  const zones = Object.entries(run.zones).map(([name, zone]) => ({ name, ...zone }));
  // Alarms, warnings and what people did have the first claim to the room on paper.
  const isPlain = ({ severity, author }) => severity === "info" && !author;
  const ranked = run.events.toSorted((one, other) => isPlain(one) - isPlain(other));
  const reasons = run.reasons.map((reason) => shownText(reason)).join(" ");
  return h(
    ".stack.record",
    {},
    head,
    notice(run.verdict === "pass" ? "plain" : "warning", `${capital(run.verdict)}.`, reasons),
    h(".panel", {}, facts(about(run))),
    panel(
      "Trace",
      h(".on-screen", {}, recordChart(scope, run, trace, "Temperatures and heater outputs", 320)),
      // A canvas cannot be drawn anew while a page prints, so this one has the paper's width all along.
      h(".on-paper", { "aria-hidden": "true" }, recordChart(scope, run, trace, "For printing", 210)),
    ),
    run.soaks.length > 0 && section(run, "soaks", SOAKS, run.soaks),
    section(run, "zones", ZONES, zones),
    run.gaps.length > 0 && section(run, "gaps", GAPS, run.gaps, FEW_PRINTED),
    section(run, "events", EVENTS, run.events, PRINTED, "None.", ranked),
    review,
  );
}

function about(run) {
  const { lethality } = run;
  const when = (seconds) => [moment(seconds), hint(utc(seconds))];
  return [
    ["Lot", run.lot || NONE],
    ["Product", run.product || NONE],
    ["Loop or machine", place(run)],
    ["Recipe", recipeText(run)],
    ["Operator", run.operator || NONE],
    ["Outcome", [capital(run.outcome), hint(withFullStop(capital(shownText(run.end_reason))))]],
    ["Started", when(run.started)],
    ["Ended", when(run.ended)],
    ["Duration", span(run.duration)],
    ["Energy", run.kwh == null ? [NONE, hint("It needs each heater's watts.")] : energy(run)],
    lethality && ["Lethality", [lethalityText(run), hint(`Sensor: ${lethality.sensor}`)]],
  ];
}

function section(run, name, columns, rows, printed = PRINTED, none = "", ranked = rows) {
  const onPaper = new Set(ranked.slice(0, printed));
  const leftOut = run.left_out[name] ?? 0;
  const unprinted = rows.length - onPaper.size + leftOut;
  const tone = (row) => (onPaper.has(row) ? null : "on-screen");
  return panel(
    capital(name),
    table(columns, rows, { key: (row) => row.time, tone, none }),
    leftOut > 0 && h("p.hint.on-screen", {}, `${leftOut} more found no room in the record.`),
    unprinted > 0 && h("p.hint.on-paper", {}, `Not printed: ${unprinted} more.`),
  );
}

function actions(run, path, show) {
  return h(
    ".actions.on-screen",
    {},
    button("Compare", () => compare(run)),
    button("Export…", () => offerExports(path)),
    button("Print", () => print()),
    may("engineer") && run.seal && button("Sign…", () => askToSign(run, path, show), { class: "primary" }),
  );
}

async function compare({ id, recipe, started }) {
  const near = (range) => get("/runs", { recipe, limit: MOST_OVERLAID, ...range });
  const [earlier, later] = await Promise.all([near({ until: started }), near({ since: started })]);
  const ids = new Set([id, ...[...earlier.items, ...later.items].map((run) => run.id)]);
  if (ids.size > 1) go(overlayAddress([...ids].slice(0, MOST_OVERLAID)));
  else toast(`There is no other run of ${recipe} yet.`);
}

function offerExports(path) {
  const unit = isFahrenheit() ? "F" : "C";
  const file = (label, route, query, download = "") =>
    h("a.button", { href: address(`${path}/${route}`, query), download }, label);
  tell(
    "Export",
    file("The trace as CSV", "export", { format: "csv", unit }),
    file("The whole record as JSON", "export", { format: "json" }),
    file("The report as HTML", "report", { unit }, `${path.slice(1).replace("s/", "-")}.html`),
  );
}

function askToSign({ id, verdict }, path, show) {
  const decisions = [
    ["accepted", "Accept"],
    ["rejected", "Reject"],
  ];
  const help = verdict === "pass" ? "Needed to reject it." : `Needed, since its verdict is ${verdict}.`;
  ask({
    title: `Sign run ${id}?`,
    body: [
      h("p", {}, "Your name and the time are added to the record for good."),
      field("Decision", select("decision", decisions, verdict === "pass" ? "accepted" : "rejected")),
      field("Comment", textInput("comment", { maxlength: 2000, required: verdict !== "pass" }), help),
    ],
    agree: "Sign",
    action: (entered) => post(`${path}/sign`, entered).then(show),
  });
}
