// Asking for what a change of tuning needs: the terms of its trial, a reason, perhaps an override.

import { ApiError, post } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { sentence } from "../core/format.js";
import { ask } from "./dialog.js";
import { field, grid, numberInput, reasonField, textInput } from "./forms.js";
import { lawLine } from "./laws.js";
import { notice, toast } from "./widgets.js";

export function trialFields() {
  const minutes = numberInput("trial.minutes", { value: 30, min: 0.01, max: 10080, required: true });
  const band = numberInput("trial.band", { unit: "K", value: 5, min: 0.01, required: true });
  return grid(field("Confirm within, min", minutes), field("Band around the setpoint", band));
}

export function trialSpec({ trial }) {
  return trial && { confirm_within: 60 * trial.minutes, band: trial.band };
}

export function overrideField(required) {
  const help = "Why short margins or a questioned model are acceptable. Nothing overrides instability.";
  return field("Override", textInput("override", { required, maxlength: 900 }), help);
}

/** `action` gets the body of an approval or a push. `check` is the guard's, if it is known. */
export function askToRetune({ loop, heater, controller, check, onTrial = true, action }) {
  const terms = onTrial
    ? "The edge goes back to the last good tuning if the loop swings, leaves its band or is not confirmed in time."
    : "It takes effect at once and stays: the edge will not take it back by itself.";
  const isRefused = check && !check.allowed;
  const heading = check?.questioned ? "Is this model of this heater?" : "Outside the guard's bounds.";
  const override = h(".stack", {}, isRefused && overrideField(true));
  const attempt = async (entered) => {
    try {
      await action({ ...entered, trial: trialSpec(entered) });
    } catch (error) {
      // The history may have grown since the preview, and now question the model.
      if (error instanceof ApiError && error.code === "unsafe" && !override.hasChildNodes())
        fill(override, overrideField(false));
      throw error;
    }
  };
  ask({
    title: onTrial ? `Start a trial on ${loop}?` : `Apply to ${loop} with no trial?`,
    body: [
      h("p", {}, h("strong", {}, lawLine(controller, heater))),
      h("p", {}, terms),
      isRefused && notice("warning", heading, sentence(check.problems.join("; "))),
      onTrial && trialFields(),
      reasonField(),
      override,
    ],
    agree: onTrial ? "Start trial" : "Apply",
    action: attempt,
  });
}

/** `path` is that of a proposal, or of a loop's trial. */
export async function endTrial(path, keep) {
  await post(`${path}/${keep ? "confirm" : "revert"}`);
  toast(keep ? "The edge has confirmed the new tuning." : "The edge is back on the last good tuning.");
}
