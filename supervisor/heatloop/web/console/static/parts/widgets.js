// The pieces that every view is made of.

import { h } from "../core/dom.js";
import { NONE, sentence } from "../core/format.js";
import { loopAddress } from "../core/routes.js";

const LEADS = {
  conflict: "Changed meanwhile.",
  rejected: "The edge refused.",
  unsafe: "Not safe.",
  "no-reply": "No reply from the edge.",
  forbidden: "Not allowed.",
};

export function panel(title, ...children) {
  const [heading, ...tools] = [title].flat();
  return h(
    "section.panel",
    { "aria-label": heading },
    h("header", {}, h("h2", {}, heading), tools),
    children,
  );
}

export function pageHead(title, ...tools) {
  return h(".page-head", {}, h("h1", {}, title), tools);
}

/** `tone` is alarm, warning, stale, strong or none. Only the first three have a colour. */
export function badge(text, tone) {
  return h("span.badge", { class: tone }, text);
}

export function notice(tone, lead, text, ...actions) {
  const role = tone === "alarm" ? "alert" : null;
  return h(
    ".notice",
    { class: tone, key: lead, role },
    h("p", {}, lead && h("strong", {}, lead), " ", text),
    actions.flat().some(Boolean) && h(".actions", {}, actions),
  );
}

export function problem(error) {
  if (!error.code) reportError(error);
  const element = notice("warning", LEADS[error.code] ?? "", sentence(error.message));
  element.setAttribute("role", "alert");
  return element;
}

export function hint(...text) {
  return h("p.hint", {}, text);
}

export function empty(...text) {
  return h("p.empty", {}, text);
}

export function link(text, href, look) {
  return h("a", { href, class: look, key: href }, text);
}

/** A link for site/agent/loop; anything else stays text. */
export function sourceLink(source) {
  return /^[\w-]+\/[\w-]+\/[\w-]+$/.test(source) ? link(source, loopAddress(source)) : source;
}

/** As `sourceLink`, led by the title if there is one. */
export function titledLink(source, title) {
  return title ? [link(title, loopAddress(source)), hint(source)] : sourceLink(source);
}

/** Pairs of a name and a value. */
export function facts(pairs) {
  const rows = pairs.filter(Boolean).map(([name, value]) => [h("dt", {}, name), h("dd", {}, value ?? NONE)]);
  return h("dl.facts", {}, rows);
}

/**
 * Each column is [title, cell(row), class, heading]. `below` gives what goes under a row, across all columns.
 * On a phone, each row of a table with a text becomes a card.
 */
export function table(
  columns,
  rows,
  { key = (row) => row.id, tone = () => null, below = () => null, none = "Nothing to show." } = {},
) {
  if (!rows.length) return empty(none);
  const shown = columns.filter(Boolean);
  const head = shown.map(([title, , look, heading]) =>
    h("th", { scope: "col", class: look }, heading ?? title),
  );
  const cells = (row) =>
    shown.map(([title, cell, look]) => h("td", { class: look, "data-title": title }, cell(row)));
  const under = (row, content) =>
    content && h("tr.below", { key: `below ${key(row)}` }, h("td", { colspan: shown.length }, content));
  const body = rows.map((row) => [
    h("tr", { key: key(row), class: tone(row) }, cells(row)),
    under(row, below(row)),
  ]);
  const hasText = shown.some(([, , look]) => /\b(text|row-actions)\b/.test(look));
  return h(
    ".table",
    { class: hasText && "cards" },
    h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, body)),
  );
}

export function fold(title, ...children) {
  return h("details", { key: title }, h("summary", {}, title), children);
}

export function progress(share, label) {
  return h("progress", { value: Math.min(Math.max(share, 0), 1), "aria-label": label });
}

const toasts = h(".toasts", { role: "status" });
document.body.append(toasts);

/** A word that something worked. It goes away by itself. */
export function toast(text) {
  const element = h(".toast", {}, text);
  toasts.replaceChildren(element);
  setTimeout(() => element.remove(), 6000);
}

/** Run `action`. Its failure is shown, and stays until it has been seen. */
export async function attempt(action) {
  try {
    await action();
  } catch (error) {
    const element = problem(error);
    element.append(button("Dismiss", () => element.remove()));
    toasts.replaceChildren(element);
  }
}

/** A second press is ignored while `action` runs, unless it is `repeatable`. Its failure is shown. */
export function button(label, action, { repeatable, ...attributes } = {}) {
  const onclick = async ({ currentTarget: element }) => {
    if (element.ariaBusy && !repeatable) return;
    element.ariaBusy = "true";
    await attempt(action);
    element.ariaBusy = null;
  };
  return h("button", { type: "button", key: label, onclick, ...attributes }, label);
}
