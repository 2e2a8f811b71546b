// Controllers and models in words. A law that is not named here is still shown, by its settings.

import { h } from "../core/dom.js";
import { figure, flattened, setting, words } from "../core/format.js";
import { facts, fold } from "./widgets.js";

const NAMES = {
  rst: "RST polynomials",
  "on-off": "On/off",
  schedule: "Gain schedule",
  smith: "Smith predictor",
  lq: "LQ",
  mpc: "MPC",
  kalman: "Kalman filter",
};

const MINOR = /^(kind|period|max_iterations)$|_noise$/;

export function lawName(controller) {
  if (!controller) return "No controller";
  if (controller.kind === "pid") {
    return `P${controller.ti ? "I" : ""}${controller.td ? "D" : ""}${controller.warmup ? " with warm-up" : ""}`;
  }
  const name = NAMES[controller.kind] ?? words(controller.kind);
  return controller.controller ? `${name} + ${lawName(controller.controller)}` : name;
}

export function innermost(controller) {
  return controller?.controller ? innermost(controller.controller) : controller;
}

/** The few numbers that engineers know a law by. */
export function mainSettings(controller) {
  const law = innermost(controller);
  if (!law) return [];
  if (law.kind === "pid") {
    return [
      ["Kp", figure(law.kp)],
      ["Ti", figure(law.ti, "s")],
      ["Td", figure(law.td, "s")],
    ];
  }
  const isPlain = ([name, value]) => !MINOR.test(name) && value && typeof value !== "object";
  const plain = Object.entries(law).filter(isPlain);
  return plain.slice(0, 4).map(([name, value]) => [words(name), setting(value)]);
}

export function lawLine(controller) {
  return [lawName(controller), ...mainSettings(controller).map((pair) => pair.join("\u00a0"))].join(" · ");
}

export function gainUnit(model) {
  const unit = model.input_unit || "unit";
  return model.integrators ? `K/(${unit}·s)` : `K/${unit}`;
}

export function modelFacts(model) {
  return [
    ["Gain", figure(model.gain, gainUnit(model))],
    model.lags.length > 0 && ["Lags", model.lags.map((lag) => figure(lag, "s")).join(", ")],
    model.resonance && ["Resonance", setting(model.resonance)],
    ["Dead time", figure(model.delay, "s", 3)],
  ];
}

export function allSettings(title, settings) {
  const shown = flattened(settings).filter(([name, value]) => value != null && !name.includes("corners"));
  return fold(title, h(".settings", {}, facts(shown.map(([name, value]) => [name, setting(value)]))));
}
