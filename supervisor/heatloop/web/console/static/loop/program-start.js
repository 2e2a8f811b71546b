// Starting a program or a recipe on a loop or a machine, now or later, and cancelling a scheduled start.

import { may, now, post } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { figure, localTime, sentence } from "../core/format.js";
import { latestOnly } from "../core/scope.js";
import { ask } from "../parts/dialog.js";
import { checkbox, field, grid, reasonField, select, textInput, values } from "../parts/forms.js";
import { button, hint, notice } from "../parts/widgets.js";
import { previewProgram, warningNotices } from "./program-outlook.js";
import { comingTime, planText } from "./program-plan.js";

const TIMINGS = [
  ["now", "Now"],
  ["at", "At a time"],
  ["finish_by", "To finish by a time"],
];
const LAST_TIME = "9999-12-31T23:59"; // With it, the cursor moves on after a year's four digits.

/** A program's highest target, as text. */
export function hottest({ steps, unit }) {
  const targets = steps.map((step) => step.target).filter((target) => target != null);
  return figure(targets.length ? Math.max(...targets) : null, `°${unit}`);
}

/** With a `version`, the program is that version of the site's recipe. */
export function askToStart(loop, { name, program, version }) {
  const { revision, model, machine, features } = loop.state;
  const time = h("input", { name: "time", type: "datetime-local", required: true, max: LAST_TIME });
  const timeField = field("Time", time);
  const timing = select("timing", TIMINGS, "now");
  const entries = h(
    "fieldset.stack",
    // An agent of the first release takes none of these.
    { hidden: !features.includes("runs"), disabled: !features.includes("runs") },
    grid(
      field("Lot", textInput("lot", { maxlength: 128 })),
      field("Product", textInput("product", { maxlength: 128 })),
      field("Start", timing),
      timeField,
    ),
    field("Join at the present temperature", checkbox("join"), "It skips the steps that are cooler."),
  );
  const request = () => {
    const { timing = "now", time, ...batch } = values(entries);
    const when = timing === "now" ? {} : { [timing]: new Date(time) / 1000 };
    return { ...batch, ...when, version };
  };

  const plan = h("div", { role: "status" });
  const showPlan = latestOnly(async (asked) => {
    try {
      const found = await post(`${loop.path}/programs/${name}/plan`, asked);
      fill(plan, found.ends == null ? notice("warning", "", planText(found)) : h("p", {}, planText(found)));
    } catch (error) {
      fill(plan, notice("warning", "", sentence(error.message)));
    }
  });
  const follow = () => {
    timeField.hidden = time.disabled = timing.value === "now";
    if (time.disabled || time.value) showPlan(request());
    else fill(plan);
  };
  entries.oninput = ({ target }) => {
    // The next whole hour is a start that is easily changed.
    if (target === timing && !time.value) time.value = `${localTime(now() + 3600).slice(0, 13)}:00`;
    if (target.type !== "text") follow();
  };
  follow();

  const outlook = h(".stack.tight");
  if (model || machine) {
    fill(outlook, hint("Checking it on the model…"));
    previewProgram(loop, program).then(
      (found) => fill(outlook, warningNotices(found)),
      (error) => fill(outlook, hint(sentence(`There is no preview: ${error.message}`))),
    );
  }
  const what = version ? `version ${version} of the recipe` : "the program";
  ask({
    title: `Start ${name} on ${loop.id}?`,
    body: [
      h("p", {}, `It goes to auto and follows ${what}, up to ${hottest(program)}.`),
      entries,
      plan,
      outlook,
      reasonField(),
    ],
    agree: "Start heating",
    action: ({ reason }) => loop.command(`/programs/${name}/start`, { ...request(), reason, revision }),
  });
  const agreement = entries.form.querySelector("[type=submit]");
  timing.onchange = () => (agreement.textContent = timing.value === "now" ? "Start heating" : "Schedule");
}

/** The lot, the product and the recipe's version, as far as there are any. */
export function batchText({ lot, product, program }) {
  const parts = [program.version && `Version ${program.version}`, lot && `Lot ${lot}`, product];
  return parts.filter(Boolean).join(" · ");
}

export function scheduledNotice(loop) {
  const { scheduled, revision } = loop.state;
  if (!scheduled) return null;
  const { name } = scheduled.order;
  const cancel = () =>
    ask({
      title: `Cancel the start of ${name}?`,
      body: [h("p", {}, "Nothing else changes."), reasonField()],
      agree: "Do not start",
      action: (entered) => loop.command("/program", { ...entered, move: "stop", revision }),
    });
  return notice(
    "busy",
    `The program ${name} is scheduled.`,
    `It starts heating by itself at ${comingTime(scheduled.at)}. ${batchText(scheduled.order)}`,
    may("operator") && button("Cancel the start…", cancel),
  );
}
