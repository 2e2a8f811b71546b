// A run's figures, in the same words wherever they are shown.

import { NONE, capital, figure } from "../core/format.js";
import { loopAddress } from "../core/routes.js";
import { badge, hint, link } from "../parts/widgets.js";

export const verdictBadge = ({ verdict }) => badge(capital(verdict), verdict === "pass" ? "strong" : "warning");
export const recipeText = ({ recipe, version }) => (version ? `${recipe}, version ${version}` : recipe);
export const energy = ({ kwh }) => figure(kwh, "kWh");
export const overlayAddress = (ids) => `#/runs/overlay?runs=${ids.toSorted((a, b) => a - b).join(",")}`;

export function place({ loop, title }, withName = true) {
  return [link(title ?? loop, loopAddress(loop)), title && withName && hint(loop)];
}

export function lethalityText({ lethality }) {
  if (!lethality) return NONE;
  const { kind, value } = lethality;
  return kind === "custom" ? figure(value, "min") : `${kind} ${figure(value)}`;
}

/** To the second, as a record needs it. */
export function span(seconds) {
  const whole = Math.round(seconds);
  const parts = [
    [Math.floor(whole / 3600), "h"],
    [Math.floor(whole / 60) % 60, "min"],
    [whole % 60, "s"],
  ];
  const shown = parts.filter(([count]) => count).map((part) => part.join("\u00a0"));
  return shown.join(" ") || "0\u00a0s";
}
