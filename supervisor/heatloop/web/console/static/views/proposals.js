// Proposals: their list, and one with its evidence.

import { get, may, post } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { moment, reasonText, sentence, words } from "../core/format.js";
import { activities } from "../loop/activities.js";
import { underHead } from "../loop/head.js";
import { LiveLoop } from "../loop/live.js";
import { Trend } from "../loop/trend.js";
import { askToRetune } from "../parts/approval.js";
import { Comparison } from "../parts/comparison.js";
import { ask } from "../parts/dialog.js";
import { fitReport } from "../parts/fit.js";
import { field, reasonField, select, values } from "../parts/forms.js";
import { modelFacts } from "../parts/laws.js";
import { filters, newestList } from "../parts/lists.js";
import { stateBadge } from "../parts/status.js";
import { button, facts, hint, link, notice, pageHead, panel, sourceLink, table } from "../parts/widgets.js";

const STATES = ["open", "trial", "confirmed", "reverted", "rejected", "superseded"];

export function proposalList(scope, query) {
  const columns = [
    ["Proposal", ({ id }) => link(`Proposal ${id}`, `#/proposals/${id}`), "unbroken"],
    !query().loop && ["Loop", ({ loop }) => sourceLink(loop)],
    ["State", ({ state }) => stateBadge(state)],
    ["Made", ({ created }) => moment(created), "time"],
    ["By", ({ author }) => author],
    [
      "Reason",
      ({ state, reason, outcome }) => [
        reasonText(reason),
        hint(state === "rejected" ? outcome : sentence(outcome)),
      ],
      "text",
    ],
  ];
  const none =
    "No proposals. They come from the Tune tab, from autotune, and when a plant drifts from its model.";
  return newestList(scope, "/proposals", query, (proposals) => table(columns, proposals, { none }));
}

export function proposalsView({ scope, query }) {
  const states = [["", "All"], ...STATES.map((state) => [state, words(state)])];
  const choice = filters(() => list.restart(), field("State", select("state", states, query.state)));
  const list = proposalList(scope, () => values(choice));
  return [pageHead("Proposals", choice), h(".panel", {}, list.element)];
}

export async function proposalView({ scope, parts: [id] }) {
  const path = `/proposals/${id}`;
  const proposal = await get(path);
  const { fit, preview } = proposal;
  const [head, standing, live] = [h("div"), h("div"), h(".stack")];
  // A loop that has left the fleet keeps its proposals.
  const loop = await LiveLoop.open(scope, proposal.loop).catch((error) => {
    if (error.code !== "not-found") throw error;
  });
  const decisions = () => {
    const { controller, check } = preview.new;
    const action = (body) =>
      post(`${path}/approve`, body).then(() => Promise.all([refresh(), loop?.refresh()]));
    const reject = (entered) => post(`${path}/reject`, entered).then(refresh);
    return [
      button("Reject…", () =>
        ask({ title: `Reject proposal ${id}?`, body: reasonField(), agree: "Reject", action: reject }),
      ),
      button(
        "Approve…",
        () =>
          askToRetune({
            loop: proposal.loop,
            heater: loop?.state ?? preview.model,
            controller,
            check,
            action,
          }),
        {
          class: "primary",
        },
      ),
    ];
  };
  const show = ([summary]) => {
    const actions = summary.state === "open" && may("engineer") && h(".actions", {}, decisions());
    update(head, pageHead(`Proposal ${id}`, stateBadge(summary.state), actions));
    update(standing, story(summary, preview));
    // A trial is judged by what the plant does.
    if (loop && summary.state === "trial" && !live.hasChildNodes())
      live.append(new Trend(scope, loop, { height: 180 }).element);
  };
  show([proposal]);
  const refresh = scope.poll(() => get("/proposals", { before: proposal.id + 1, limit: 1 }), show, 1000);
  const comparison = new Comparison(scope, "Old", loop?.state);
  comparison.show(preview);
  const page = [
    head,
    standing,
    live,
    comparison.element,
    h("h2", {}, "The model behind it"),
    fit
      ? fitReport(scope, fit)
      : panel("Model", facts(modelFacts(preview.model)), hint("It was given, not fitted here.")),
  ];
  return loop ? underHead(scope, loop, [activities(loop), page]) : page;
}

function story(summary, preview) {
  const { state, outcome } = summary;
  const endings = {
    confirmed: ["plain", "Confirmed on the edge.", "The loop has kept this tuning."],
    reverted: ["warning", "Reverted.", sentence(outcome)],
    rejected: ["plain", "Rejected.", outcome],
    superseded: ["warning", "Superseded.", sentence(outcome)],
  };
  const about = facts([
    ["Loop", sourceLink(summary.loop)],
    ["Proposed", `${moment(summary.created)} by ${summary.author}`],
    ["Based on", `Version ${summary.based_on}`],
    ["Method", preview.method],
    summary.decided_by && ["Decided by", summary.decided_by],
  ]);
  return h(
    ".stack",
    {},
    endings[state] && notice(...endings[state]),
    h(".panel.spread", { key: "about" }, about, summary.reason && h("p", {}, reasonText(summary.reason))),
  );
}
