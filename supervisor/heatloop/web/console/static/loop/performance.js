// How well a loop does, whether its plant still matches its model, and what the supervisor may do about it.

import { ApiError, get, may, now, put } from "../core/api.js";
import { fill, h, update } from "../core/dom.js";
import { duration, figure, fixed, moment, percent, sentence, setting, words } from "../core/format.js";
import { unitOf } from "../core/quantities.js";
import { Chart, LINES } from "../parts/chart.js";
import { ask } from "../parts/dialog.js";
import { form, grid, reasonField, submit } from "../parts/forms.js";
import { loadSchemas, schemaFields, whenEmpty } from "../parts/schema.js";
import { button, facts, link, notice, panel, toast } from "../parts/widgets.js";

const SPANS = { "1 h": 3600, "1 d": 86400, "7 d": 604800, "30 d": 2592000 };
// A setting goes under the first heading whose pattern it matches.
const POLICY_GROUPS = [
  ["High and low alarms", /^(high|low|temperature)_/],
  ["Deviation alarm", /^deviation/],
  ["Drift and metrics", /./],
];

export async function performanceTab({ scope, loop }) {
  const [schemas, policy] = await Promise.all([loadSchemas(), get(`${loop.path}/policy`)]);
  const [figures, spans] = [h(".stack"), h(".segments", { role: "group", "aria-label": "Time span" })];
  const dots = { points: { show: true, size: 3, fill: LINES.main.stroke } };
  const panes = [
    {
      unit: "Score",
      height: 130,
      range: [0, 100],
      lines: [{ label: "Score", ...LINES.main, ...dots }],
    },
    { unit: "K·s", height: 150, range: [0, 1], lines: [{ label: "IAE", ...LINES.drive, ...dots }] },
  ];
  const chart = new Chart(scope, "Performance over time", panes, { clock: true });
  let span = SPANS["1 h"];
  const show = (found) => {
    const column = (name) => found.history.map((row) => row[name] ?? null);
    update(figures, summary(found));
    chart.show(
      [
        [column("time"), column("score")],
        [column("time"), column("iae")],
      ],
      [now() - span, now()],
    );
    const choice = ([label, each]) =>
      button(label, () => ((span = each), refresh()), { "aria-pressed": String(each === span) });
    update(spans, Object.entries(SPANS).map(choice));
  };
  const past = h(".stack", {}, figures, panel(["Over time", spans], chart.element));
  const refresh = scope.poll(() => get(`${loop.path}/performance`, { since: `${span}s` }), show, 5000, {
    ofHistory: () => past,
  });
  return [past, panel("Retuning policy and alarms", policyForm(loop, schemas.Policy, policy))];
}

function summary({ metrics, drift }) {
  const proposal =
    drift?.proposal && link(`Proposal ${drift.proposal}`, `#/proposals/${drift.proposal}`, "button");
  const check =
    drift &&
    notice(
      proposal ? "warning" : "plain",
      `Model check of ${moment(drift.time)}.`,
      sentence(drift.text),
      proposal,
    );
  if (!metrics)
    return [notice("plain", "No figures yet.", "The supervisor needs a longer stretch of samples."), check];
  const tile = (name, value, meaning) =>
    h(".panel", {}, h("h3", {}, name), h("b.live", {}, value), h("p.hint", {}, meaning));
  const swing =
    metrics.oscillation_period &&
    `±${figure(metrics.oscillation_amplitude, "K", 2)} every ${duration(metrics.oscillation_period)}`;
  return [
    notice(
      "plain",
      sentence(metrics.reason),
      `Over the ${duration(metrics.window)} up to ${moment(metrics.time)}.`,
    ),
    check,
    h(
      ".tiles",
      { key: "tiles" },
      tile("Score", fixed(metrics.score, 0), "0 is well, 100 is worst"),
      tile("IAE", figure(metrics.iae, "K·s", 3), `Mean error ${figure(metrics.mean_error, "K", 2)}`),
      tile("In auto", percent(metrics.auto_share), "of the time"),
      tile("Saturated", percent(metrics.saturation), "Heater output at a limit"),
      tile("Actuator travel", figure(metrics.travel, "", 3), "Heater ranges an hour"),
      tile("Oscillation", fixed(metrics.oscillation, 2), swing || "0 is none, 1 is regular"),
      tile("Minimum variance", fixed(metrics.minimum_variance, 2), "1 is the best possible"),
    ),
  ];
}

function policyForm(loop, schema, opened) {
  const path = `${loop.path}/policy`;
  const names = Object.keys(schema.properties);
  const entries = h("fieldset.stack", { disabled: !may("engineer") });
  let seen;
  const groupOf = (name) => POLICY_GROUPS.find(([, pattern]) => pattern.test(name))[0];
  const group = ([title]) => {
    const own = names.filter((name) => groupOf(name) === title);
    return [h("h3", {}, title), grid(schemaFields(schema, own, { present: seen }))];
  };
  const show = (policy) => ((seen = policy), fill(entries, POLICY_GROUPS.map(group)));
  const save = async (entered) => {
    // Only what this user changed is sent, so that another's changes to the rest stay.
    const wanted = names.map((name) => [name, entered[name] ?? whenEmpty(schema.properties[name])]);
    const changes = wanted.filter(([name, value]) => value !== seen[name]);
    if (!changes.length) throw new ApiError("invalid", "nothing has been changed");
    const present = await get(path);
    const isOvertaken = changes.some(([name]) => present[name] !== seen[name]);
    ask({
      title: `Change the policy of ${loop.id}?`,
      body: [
        isOvertaken &&
          notice("warning", "Changed meanwhile.", "Someone else has set the values on the left."),
        facts(
          changes.map(([name, value]) => [
            words(name),
            [present[name], value].map((each) => setting(each, unitOf(name))).join(" → "),
          ]),
        ),
        entered.retune === "apply" &&
          h("p", {}, "The supervisor will retune this loop by itself, within these bounds and on trial."),
        reasonField(),
      ],
      agree: "Change policy",
      action: async ({ reason }) => {
        show(await put(path, { ...Object.fromEntries(changes), reason }));
        toast("The policy is changed.");
      },
    });
  };
  show(opened);
  return form(save, entries, may("engineer") && h(".actions", {}, submit("Save policy…")));
}
