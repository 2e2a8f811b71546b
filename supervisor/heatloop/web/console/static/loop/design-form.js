// What to ask of a design: a method with its robustness and options, or typed gains.

import { fill, h } from "../core/dom.js";
import { capital, figure } from "../core/format.js";
import { controllerGainUnit } from "../core/quantities.js";
import { field, grid, numberIn, numberInput, offer, select, values } from "../parts/forms.js";
import { innermost, proportionalBand } from "../parts/laws.js";
import { schemaFields } from "../parts/schema.js";
import { fold } from "../parts/widgets.js";
import { METHODS } from "./methods.js";

const TYPED = "typed";
const GAINS = {
  ti: "Ti, s",
  td: "Td, s",
  tf: "Derivative filter, s",
  b: "Setpoint weight b",
  c: "Setpoint weight c",
  filter: "Reading filter, s",
  setpoint_filter: "Setpoint filter, s",
};

export function gainFields(state) {
  const law = innermost(state.controller);
  const present = law?.kind === "pid" ? law : {};
  const gain = ([name, label]) => {
    // Left empty, the derivative filter follows Td.
    const value = name === "tf" && !present.tf ? null : present[name];
    return field(label, numberInput(`gains.${name}`, { value: rounded(value), min: 0 }));
  };
  const unit = controllerGainUnit(state.input_unit);
  const kp = numberInput("gains.kp", { unit, value: rounded(present.kp), required: true });
  const band = h("span");
  kp.oninput = () => fill(band, `Proportional band ${figure(proportionalBand(numberIn(kp), state), "K", 3)}`);
  kp.oninput();
  return grid(field("Kp", kp, band), Object.entries(GAINS).map(gain));
}

const rounded = (value) => value && Number(value.toPrecision(4));

export function typedController(gains, period) {
  return { kind: "pid", period, ...gains };
}

// Some descriptions begin with the methods that they are for, which the form shows anyway.
function withoutMethods(description) {
  return capital(description.replace(/^[a-z][\w, -]*: (?!.*\. [a-z-]+: )/, ""));
}

/** `onChange` is called as the slider moves, and when another entry is complete. */
export function designForm(loop, schemas, model, onChange) {
  const methods = [
    ...Object.entries(METHODS).map(([name, { label }]) => [name, label]),
    [TYPED, "Typed PID gains"],
  ];
  const method = select("options.method", methods, "optimal");
  const slider = h("input", { type: "range", name: "options.ms", min: 1.1, max: 2, step: 0.05, value: 1.6 });
  const peak = h("b");
  const scale = h(".ends", {}, h("span", {}, "Gentle and robust"), peak, h("span", {}, "Fast"));
  const robustness = h("fieldset.slider", {}, field("Robustness", slider), scale);
  const gains = h("fieldset.whole", {}, gainFields(loop.state));
  const options = h("div");
  const step = [
    field("Step from", numberInput("start", { unit: "°C" })),
    field("Step to", numberInput("target", { unit: "°C" })),
  ];
  const more = fold("Options", h(".stack", {}, options, grid(step)));
  more.className = "whole";
  const element = h(
    "form.design",
    { "aria-label": "Design" },
    field("Method", method),
    robustness,
    gains,
    more,
  );
  const drawMethod = () => {
    const chosen = METHODS[method.value];
    offer(robustness, chosen?.slider);
    offer(gains, !chosen);
    const names = chosen && [...chosen.options, ...(model.thermal ? ["at"] : [])];
    const units = { deadband: method.value === "on-off" ? "K" : "" };
    const settings = { prefix: "options.", help: withoutMethods, inputUnit: loop.state.input_unit, units };
    fill(options, names && grid(schemaFields(schemas.TuneOptions, names, settings)));
  };
  const drawPeak = () => (peak.textContent = slider.ariaValueText = `Ms ${Number(slider.value).toFixed(2)}`);
  slider.oninput = () => (drawPeak(), onChange());
  element.onchange = ({ target }) => {
    if (target === method) drawMethod();
    if (target !== slider) onChange();
  };
  element.onsubmit = (event) => event.preventDefault();
  drawMethod();
  drawPeak();
  return {
    element,
    showOptions: () => (more.open = true),
    /** The body of a design request, or null while an entry is wrong. */
    request() {
      if (!element.checkValidity()) return null;
      const { gains: typed, options: chosen, ...rest } = values(element);
      return method.value === TYPED
        ? { controller: typedController(typed, loop.state.period), ...rest }
        : { options: chosen, ...rest };
    },
  };
}
