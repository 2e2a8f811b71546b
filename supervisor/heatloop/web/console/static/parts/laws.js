// Controllers and models in words. A law that is not named here is still shown, by its settings.

import { h } from "../core/dom.js";
import { celsius, figure, setting, words } from "../core/format.js";
import { controllerGainUnit, settingTexts, unitOf } from "../core/quantities.js";
import { isFahrenheit } from "../core/units.js";
import { facts, fold, hint, table } from "./widgets.js";

const NAMES = {
  rst: "RST polynomials",
  "on-off": "On/off",
  schedule: "Gain schedule",
  smith: "Smith predictor",
  lq: "LQ",
  mpc: "MPC",
  kalman: "Kalman filter",
  thermal: "Thermal model",
};

const MINOR = /^(kind|period|max_iterations)$|_noise$/;

export function lawName(controller) {
  if (!controller) return "No controller";
  if (controller.kind === "pid") {
    return `P${controller.ti ? "I" : ""}${controller.td ? "D" : ""}${controller.warmup ? " with warm-up" : ""}`;
  }
  const name = NAMES[controller.kind] ?? words(controller.kind);
  return controller.controller ? `${name} + ${lawName(inner(controller))}` : name;
}

/** The law inside another. Of a thermal law's schedule, the PID nearest to its working temperature. */
function inner({ kind, controller, model }) {
  if (kind !== "thermal" || !controller.points) return controller;
  const distance = ({ at }) => Math.abs(at - model.thermal.temperature);
  return controller.points.toSorted((left, right) => distance(left) - distance(right))[0].controller;
}

export function innermost(controller) {
  return controller?.controller ? innermost(inner(controller)) : controller;
}

/**
 * The error, in K, at which `kp` alone spans the heater's range, or null.
 * Here and below, `heater` is a loop's state, or else a model: either has the unit and may have the range.
 */
export function proportionalBand(kp, { input_unit: unit, limits, input_range: range }) {
  const [low, high] = unit === "%" ? [0, 100] : limits ? [limits.min_input, limits.max_input] : (range ?? []);
  return kp && high != null ? (high - low) / Math.abs(kp) : null;
}

/** The gains at each point, for a law that has a schedule within it. */
export function scheduleTable(controller, heater) {
  if (!controller?.points) return controller?.controller && scheduleTable(controller.controller, heater);
  const isOfTemperature = ["setpoint", "measurement"].includes(controller.on);
  const gain = (name, unit) => (point) => figure(point.controller[name], unit, 3);
  const columns = [
    ["At", ({ at }) => (isOfTemperature ? celsius(at) : `${controller.on} ${figure(at)}`)],
    ["Kp", gain("kp", controllerGainUnit(heater.input_unit)), "number"],
    ["Band", (point) => figure(proportionalBand(point.controller.kp, heater), "K", 3), "number"],
    ["Ti", gain("ti", "s"), "number"],
    ["Td", gain("td", "s"), "number"],
  ];
  return fold("Scheduled gains", table(columns, controller.points, { key: ({ at }) => at }));
}

/** The few numbers that engineers know a law by. */
export function mainSettings(controller, heater) {
  const law = innermost(controller);
  if (!law) return [];
  if (law.kind === "pid") {
    return [
      ["Kp", figure(law.kp, controllerGainUnit(heater.input_unit))],
      ["Proportional band", figure(proportionalBand(law.kp, heater), "K", 3)],
      ["Ti", figure(law.ti, "s")],
      ["Td", figure(law.td, "s")],
    ];
  }
  const isPlain = ([name, value]) => !MINOR.test(name) && value && typeof value !== "object";
  const plain = Object.entries(law).filter(isPlain);
  const unit = (name) =>
    law.kind === "on-off" && name === "deadband" ? "K" : unitOf(name, heater.input_unit);
  return plain.slice(0, 4).map(([name, value]) => [words(name), setting(value, unit(name))]);
}

export function lawLine(controller, heater) {
  return [lawName(controller), ...mainSettings(controller, heater).map((pair) => pair.join("\u00a0"))].join(
    " · ",
  );
}

export function gainUnit(model) {
  const unit = model.input_unit || "unit";
  return model.integrators ? `K/(${unit}·s)` : `K/${unit}`;
}

/** A thermal model is known by what it takes to hold its working temperature, and by its dynamics there. */
function thermalFacts({ thermal, gain, offset, input_unit: unit }) {
  return [
    ["Thermal model at", celsius(thermal.temperature)],
    ["Steady heater output", figure((thermal.temperature - offset) / gain, unit, 3)],
    ["Ambient", celsius(thermal.ambient)],
  ];
}

export function modelFacts(model) {
  return [
    ...(model.thermal ? thermalFacts(model) : []),
    ["Gain", figure(model.gain, gainUnit(model))],
    model.lags.length > 0 && ["Lags", model.lags.map((lag) => figure(lag, "s")).join(", ")],
    model.lead !== 0 && ["Lead", figure(model.lead, "s")],
    model.resonance && ["Resonance", setting(model.resonance)],
    ["Dead time", figure(model.delay, "s", 3)],
  ];
}

export function allSettings(title, settings, heater, prefix) {
  const note = isFahrenheit() && hint("A figure with no unit is as it is stored, for °C.");
  return fold(title, h(".settings", {}, facts(settingTexts(settings, heater.input_unit, prefix))), note);
}
