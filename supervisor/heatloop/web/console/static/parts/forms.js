// Forms are built once and never refreshed, so that nothing can eat what is being typed.

import { fill, h } from "../core/dom.js";
import { fromShown, shownUnit, toShown } from "../core/units.js";
import { problem } from "./widgets.js";

let fields = 0;

/** The label gains the unit of a `numberInput` that has one. */
export function field(label, control, hint) {
  const { unit } = control.dataset;
  control.id = `field-${++fields}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  const parts = [h("label", { for: control.id }, unit ? `${label}, ${shownUnit(unit)}` : label), control];
  return h(
    ".field",
    { class: control.type === "checkbox" && "check" },
    parts,
    hint && h("small", { id: `${control.id}-hint` }, hint),
  );
}

/** A number's field that says what is wrong as it is typed, and holds its form back. `problemOf` gives "" if nothing is. */
export function checkedField(label, control, problemOf, hint) {
  const [element, message] = [field(label, control, hint), h("small.refusal", { role: "status" })];
  control.oninput = () => {
    const value = numberIn(control);
    control.setCustomValidity((message.textContent = value === undefined ? "" : problemOf(value)));
    control.ariaInvalid = message.textContent ? "true" : null;
  };
  control.after(message);
  control.oninput();
  return element;
}

/** With a `unit`, its value, bounds and placeholder are given, and read back, in that unit of the API. */
export function numberInput(name, { unit, value, min, max, placeholder, ...more } = {}) {
  const shown = (number) => (unit && typeof number === "number" ? typable(number, unit) : number);
  const bound = (number) => (unit && number != null ? toShown(number, unit) : number);
  const figures = { value: shown(value), placeholder: shown(placeholder), min: bound(min), max: bound(max) };
  const exact = unit && { "data-unit": unit, "data-exact": value };
  return h("input", { name, type: "number", step: "any", ...figures, ...exact, ...more });
}

/** A value in the user's unit, with no more figures than anyone would type. */
export function typable(value, unit) {
  const shown = toShown(value, unit);
  return shown === value ? value : Number(shown.toPrecision(6));
}

/** What a number input holds, in the API's unit, or undefined. A value that was left alone is not rounded. */
export function numberIn({ value, defaultValue, dataset: { unit = "", exact } }) {
  if (value === "") return undefined;
  return exact && value === defaultValue ? Number(exact) : fromShown(Number(value), unit);
}

export const textInput = (name, more) => h("input", { name, type: "text", autocomplete: "off", ...more });
export const checkbox = (name, checked) => h("input", { name, type: "checkbox", checked });

export function passwordInput(name, autocomplete, required = true) {
  return h("input", { name, type: "password", autocomplete, required });
}

/** Numbers with commas or spaces between them. */
export function listInput(name, more) {
  const number = String.raw`-?\d*\.?\d+([eE]-?\d+)?`;
  const pattern = String.raw`\s*${number}((,\s*|\s+)${number})*\s*`;
  return textInput(name, { "data-list": true, pattern, title: "Numbers, with commas between them", ...more });
}

/** Each option is a value, or [value, label]. */
export function options(choices, chosen) {
  return choices.map((choice) => {
    const [value, label = value] = [choice].flat();
    return h("option", { value, selected: value === chosen }, label);
  });
}

export const select = (name, choices, chosen, more) =>
  h("select", { name, ...more }, options(choices, chosen));
export const grid = (...children) => h(".fields", {}, children);
export const reasonField = () =>
  field("Reason", textInput("reason", { maxlength: 900 }), "Goes into the audit.");
export const submit = (label, look = "primary") => h("button", { type: "submit", class: look }, label);

/** The filled-in controls below `element`, by name. A name such as `trial.band` nests. */
export function values(element) {
  const found = {};
  for (const control of element.querySelectorAll("[name]")) {
    const value = control.matches(":disabled") ? undefined : valueOf(control);
    if (value === undefined) continue;
    const path = control.name.split(".");
    const last = path.pop();
    path.reduce((holder, name) => (holder[name] ??= {}), found)[last] = value;
  }
  return found;
}

function valueOf(control) {
  if (control.type === "checkbox") return control.checked;
  if (control.type === "file") return control.files[0];
  const text = control.type === "password" ? control.value : control.value.trim();
  if (text === "") return undefined;
  if ("list" in control.dataset)
    return text.split(/[,\s]+/).map((each) => fromShown(Number(each), control.dataset.unit));
  return control.type === "number" || control.type === "range" ? numberIn(control) : text;
}

/** `action` gets the values. Its failure is shown at the form's foot, and the entries stay. */
export function form(action, ...children) {
  const failure = h(".failure");
  const element = h("form", {}, children, failure);
  element.addEventListener(
    "invalid",
    ({ target }) => target.closest("details")?.setAttribute("open", ""),
    true,
  );
  element.onsubmit = async (event) => {
    event.preventDefault();
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    fill(failure);
    try {
      await action(values(element), element);
    } catch (error) {
      fill(failure, problem(error));
      failure.scrollIntoView({ block: "nearest" });
    } finally {
      element.ariaBusy = null;
    }
  };
  return element;
}

/** Show or hide a fieldset. A hidden one gives no values and is not validated. */
export function offer(fieldset, isOffered) {
  fieldset.hidden = fieldset.disabled = !isOffered;
}
