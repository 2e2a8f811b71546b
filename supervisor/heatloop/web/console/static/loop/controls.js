// Mode, setpoint and manual output. Each may start heating, so each is confirmed.

import { may } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { capital, celsius, figure, input } from "../core/format.js";
import { isFahrenheit, toShown } from "../core/units.js";
import { ask } from "../parts/dialog.js";
import {
  checkedField,
  field,
  form,
  grid,
  numberInput,
  reasonField,
  submit,
  textInput,
} from "../parts/forms.js";
import { button, hint, notice } from "../parts/widgets.js";
import { autotuneButton, hasHeatUp } from "./heat-up.js";
import { setpointField, setpointProblem } from "./setpoint.js";

export function controls(loop) {
  const modes = h(".segments.wide", { role: "group", "aria-label": "Mode" });
  const following = h(".follow");
  const note = hint();
  const tuning = h(".stack");
  const unit = loop.state.input_unit;
  const manual = entry(loop, {
    name: "input",
    noun: "output",
    label: "New manual output",
    unit,
    present: (state) => (state.mode === "manual" ? state.manual_input : null),
    text: (value) => input(value, unit),
    isOpen: (state) => state.mode === "manual",
  });
  loop.watch(() => {
    const { mode, trip, controller, follow } = loop.state;
    const choice = (name, isPossible) =>
      button(capital(name), () => askForMode(loop, name), {
        "aria-pressed": String(mode === name),
        disabled: Boolean(trip) || !isPossible,
      });
    update(modes, choice("manual", !loop.isLed), choice("auto", controller));
    update(note, loop.isLed && "Its machine is running: change the setpoint or this zone's offset there.");
    update(
      following,
      follow &&
        hint(`The setpoint in °C is ${figure(follow.ratio)} × ${follow.signal} + ${figure(follow.bias)}.`),
      !loop.state.zone_of &&
        button(follow ? "Stop following…" : "Follow a signal…", () => askToFollow(loop), { class: "quiet" }),
    );
    update(tuning, autotuneButton(loop));
  });
  const mayAutotune = may("engineer") && hasHeatUp(loop.state);
  return h(".stack.controls", {}, modes, setpointEntry(loop), note, manual, mayAutotune && tuning, following);
}

export function setpointEntry(loop) {
  return entry(loop, {
    name: "setpoint",
    label: "New setpoint",
    unit: "°C",
    present: (state) => state.setpoint,
    text: celsius,
    isOpen: (state) => !state.follow && !loop.isLed,
    problemOf: (value) => setpointProblem(loop, value),
  });
}

/** A field that is empty until someone types in it. It says so if another changes the value meanwhile. */
function entry(loop, { name, noun = name, label, unit, present, text, isOpen, problemOf = () => "" }) {
  const box = numberInput(name, {
    unit,
    required: true,
    onfocus: () => box.value || (seen = present(loop.state)),
  });
  const labelled = checkedField(label, box, problemOf);
  const go = submit("Set", "");
  go.ariaLabel = `Set ${noun}`;
  const warning = h("div", { role: "status" });
  let seen = present(loop.state);
  const meanwhile = () => {
    const value = present(loop.state);
    const isMoved = value !== seen && value != null && !isBusy(loop);
    return (
      box.value !== "" &&
      isMoved &&
      notice("warning", "Changed meanwhile.", `Someone else has set it to ${text(value)}.`)
    );
  };
  const send = (entered) => {
    const { revision, mode } = loop.state;
    const effect =
      mode === "off" || (mode === "manual" && name === "setpoint")
        ? "It takes effect in auto."
        : "The heater follows at once.";
    ask({
      title: `Change the ${noun} of ${loop.id}?`,
      body: [
        h("p.change", {}, `${text(present(loop.state))} → `, h("strong", {}, text(entered[name]))),
        meanwhile(),
        h("p", {}, effect),
        reasonField(),
      ],
      agree: `Change ${noun}`,
      action: async ({ reason }) => {
        await loop.command("/operate", { ...entered, reason, revision });
        box.value = "";
        seen = present(loop.state);
        update(warning);
      },
    });
  };
  loop.watch(() => {
    const value = present(loop.state);
    if (box.value === "") seen = value;
    box.placeholder = value == null ? "" : Number(toShown(value, unit).toFixed(2));
    // Not disabled: that would take the focus from someone who is typing.
    box.readOnly = go.disabled = !isOpen(loop.state) || isBusy(loop);
    box.oninput(); // The limits may have moved.
    update(warning, meanwhile());
  });
  return form(send, h(".entry", {}, labelled, go), warning);
}

export function isBusy({ view }) {
  return view.running.some((activity) => activity === "program" || activity === "experiment");
}

export function askForMode(loop, mode, setpoint = loop.state.setpoint) {
  const { state, view } = loop;
  const { min_input: min, max_input: max } = state.limits;
  const held = Math.min(Math.max(Number((view.reading?.input ?? 0).toFixed(2)), min), max);
  const level =
    mode === "manual"
      ? field(
          "Heater output",
          numberInput("input", { unit: state.input_unit, value: held, min, max, required: true }),
        )
      : !state.follow &&
        !loop.isLed &&
        setpointField(loop, "Setpoint", "setpoint", { value: setpoint, required: true });
  const what =
    mode === "manual"
      ? "The heater runs at this output whatever the temperature, up to the trip."
      : state.machine
        ? "Each zone heats to the setpoint plus its offset."
        : "The controller drives the heater to the setpoint.";
  ask({
    title: `Switch ${loop.id} to ${mode}?`,
    body: [h("p", {}, what), interruption(loop), level, reasonField()],
    agree: `Switch to ${mode}`,
    action: (entered) => loop.command("/operate", { ...entered, mode, revision: state.revision }),
  });
}

function interruption(loop) {
  return (
    isBusy(loop) &&
    notice(
      "warning",
      "",
      `This aborts the running ${loop.view.running.includes("program") ? "program" : "experiment"}.`,
    )
  );
}

function askToFollow(loop) {
  const { follow, revision } = loop.state;
  const terms = [
    h(
      "p",
      {},
      "setpoint = ratio × signal + bias, as in a cascade or a ratio loop. In auto the heater follows at once.",
      isFahrenheit() && " The edge works this out in °C, so give the ratio and the bias for °C.",
    ),
    field(
      "Signal",
      textInput("follow.signal", { required: true }),
      "One of this loop's, or another loop's such as outer.input.",
    ),
    grid(
      field("Ratio", numberInput("follow.ratio", { value: 1 })),
      field("Bias", numberInput("follow.bias", { value: 0 })),
    ),
  ];
  ask({
    title: follow ? `Stop following ${follow.signal}?` : "Take the setpoint from a signal?",
    body: [follow ? h("p", {}, "The setpoint is the operator's again.") : terms, reasonField()],
    agree: follow ? "Stop following" : "Follow",
    action: (entered) => loop.command("/follow", { follow: null, ...entered, revision }),
  });
}
