// Starting an experiment, alone or as the first part of an autotune.

import { fill, h, update } from "../core/dom.js";
import { celsius, duration, figure, moment, sentence, setting, words } from "../core/format.js";
import { differenceOf, unitOf } from "../core/quantities.js";
import { trialFields, trialSpec } from "../parts/approval.js";
import { ask } from "../parts/dialog.js";
import { checkbox, field, form, grid, offer, reasonField, select, submit, values } from "../parts/forms.js";
import { loadSchemas, schemaFields } from "../parts/schema.js";
import { facts, fold, hint, panel, table } from "../parts/widgets.js";
import { hasHeatUp } from "./heat-up.js";
import { setpointField } from "./setpoint.js";
import { Trend } from "./trend.js";

const KINDS = {
  step: ["Step", "StepSpec"],
  doublet: ["Doublet", "DoubletSpec"],
  staircase: ["Staircase", "StaircaseSpec"],
  prbs: ["PRBS", "PrbsSpec"],
  relay: ["Relay", "RelaySpec"],
  "heat-up": ["Heat-up", "HeatUpSpec"],
};
const BOUNDS = ["max_duration", "max_temperature", "min_temperature"];
const SEQUELS = [
  ["propose", "Make a proposal"],
  ["trial", "Start a trial"],
  ["push", "Apply it"],
];

export async function experimentTab({ scope, loop }) {
  const schemas = await loadSchemas();
  const steps = h(".stack");
  loop.watch(() => update(steps, loop.job && jobSteps(loop.job)));
  const forms = h(
    ".stack",
    {},
    panel("Autotune", autotuneForm(loop, schemas)),
    panel("Experiment", experimentForm(loop, schemas)),
  );
  return h(".with-form", {}, forms, h(".stack", {}, new Trend(scope, loop, { drag: "pick" }).element, steps));
}

export function jobSteps(job) {
  const rows = [...job.steps, job.error && { text: job.error }].filter(Boolean);
  const columns = [
    ["Time", (step) => moment(step.time), "time"],
    ["Step", (step) => sentence(step.text), "text"],
  ];
  return panel(`Autotune by ${job.author}: ${job.state}`, table(columns, rows, { key: () => null }));
}

/** With `usual`, the choice may be left to the supervisor. */
function experimentFields(loop, schemas, usual) {
  const kinds = Object.entries(KINDS)
    .filter(([kind]) => kind !== "heat-up" || hasHeatUp(loop.state))
    .map(([kind, [label]]) => [kind, label]);
  const settings = h(".stack");
  const kind = select("experiment.kind", usual ? [["", usual], ...kinds] : kinds, undefined, {
    onchange: () => draw(),
  });
  // What the levels are decides their unit, so they are asked for anew.
  settings.onchange = ({ target }) => {
    if (target.name !== "experiment.moves") return;
    const { experiment } = values(settings);
    for (const name of Object.keys(levelUnits(loop))) delete experiment[name];
    draw(experiment);
    settings.querySelector("select").focus();
  };
  const draw = (present = {}) => {
    if (!kind.value) return fill(settings);
    const schema = schemas[KINDS[kind.value][1]];
    const names = Object.keys(schema.properties).filter((name) => name !== "kind" && !BOUNDS.includes(name));
    const fields = (chosen) =>
      grid(
        schemaFields(schema, chosen, {
          prefix: "experiment.",
          present,
          units: levelUnits(loop, present.moves),
        }),
      );
    const { limits, input_unit: unit } = loop.state;
    const range = `The heater output runs from ${figure(limits.min_input, unit, 6)} to ${figure(limits.max_input, unit, 6)}.`;
    fill(
      settings,
      hint(schema.description.replaceAll("`", ""), " ", range),
      fields(names),
      fold("Bounds", fields(BOUNDS)),
    );
  };
  draw();
  return [field("Kind of experiment", kind), settings];
}

/** An experiment's levels are heater outputs, unless it `moves` the setpoint. */
function levelUnits(loop, moves) {
  const unit = moves === "setpoint" ? "°C" : loop.state.input_unit;
  return { start: unit, end: unit, centre: unit, levels: unit, amplitude: differenceOf(unit) };
}

function askToHeat(loop, what, experiment, action) {
  const { limits, mode } = loop.state;
  const { max_temperature: hottest, max_duration: longest, ...levels } = experiment ?? {};
  const unit = (name) => levelUnits(loop, levels.moves)[name] ?? unitOf(`experiment.${name}`);
  const shown = (name, value) => (typeof value === "string" ? words(value) : setting(value, unit(name)));
  ask({
    title: `Start ${what} on ${loop.id}?`,
    body: [
      h(
        "p",
        {},
        `The loop is in ${mode}. The experiment takes over the heater until it ends, or until someone aborts it.`,
      ),
      facts([
        ...Object.entries(levels).map(([name, value]) => [words(name), shown(name, value)]),
        longest && ["At most", duration(longest)],
        hottest != null && ["Aborts above", celsius(hottest)],
        ["Trips above", celsius(limits.max_temperature)],
      ]),
      reasonField(),
    ],
    agree: "Start heating",
    action,
  });
}

function experimentForm(loop, schemas) {
  const start = ({ experiment }) => {
    const { revision } = loop.state;
    askToHeat(loop, "an experiment", experiment, (entered) =>
      loop.command("/experiment", { ...entered, experiment, revision }),
    );
  };
  return form(start, experimentFields(loop, schemas), h(".actions", {}, submit("Start experiment…")));
}

/** What the supervisor chooses for a request that names no experiment. */
function usualExperiment(state, request) {
  const isHolding = hasHeatUp(state) && state.mode === "auto" && !state.follow && request.end_early;
  const target = request.target ?? (isHolding ? state.setpoint : null);
  return target == null ? { kind: "step" } : { kind: "heat-up", target };
}

function autotuneForm(loop, schemas) {
  const trial = h("fieldset", {}, trialFields());
  offer(trial, false);
  const sequel = select("then", SEQUELS, "propose", {
    onchange: () => offer(trial, sequel.value === "trial"),
  });
  const presets = ["gentle", "balanced", "fast"].map((preset) => [preset, words(preset)]);
  const start = (request) =>
    askToHeat(loop, "autotune", request.experiment ?? usualExperiment(loop.state, request), (entered) =>
      loop.command("/autotune", { ...request, ...entered, trial: trialSpec(request) }),
    );
  return form(
    start,
    hint("Runs an experiment, fits a model and designs a tuning."),
    hasHeatUp(loop.state) &&
      setpointField(
        loop,
        "Target",
        "target",
        {},
        "For one heat-up to there. If empty, a loop in auto takes its setpoint, and any other gets a small step.",
      ),
    grid(
      field("Robustness", select("options.preset", presets, "balanced")),
      field("With the tuning", sequel),
    ),
    trial,
    fold(
      "Its experiment",
      h(
        ".stack",
        {},
        experimentFields(loop, schemas, hasHeatUp(loop.state) ? "By the target" : "A small step"),
        field("End once the model is sure enough", checkbox("end_early", true)),
      ),
    ),
    h(".actions", {}, submit("Start autotune…")),
  );
}
