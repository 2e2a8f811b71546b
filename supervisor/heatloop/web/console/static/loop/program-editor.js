// The entries of a program. Times are typed in minutes and stored in seconds.

import { fill, h } from "../core/dom.js";
import { checkbox, field, grid, numberInput, select, textInput, values } from "../parts/forms.js";
import { button, fold } from "../parts/widgets.js";

const MOST_STEPS = 64;
const TEMPERATURE = "output";
const POLICIES = [
  ["off", "Stay off"],
  ["resume", "Resume"],
  ["restart-step", "Restart the step"],
];

const tidy = (value) => Number(value.toPrecision(10));
const minutes = (seconds) => (seconds ? tidy(seconds / 60) : null);
const seconds = (count) => (count == null ? undefined : Number((60 * count).toPrecision(9)));

export class ProgramEditor {
  onRearrange = () => {};
  #settings = h(".stack");
  #steps = h("ol.steps");
  #loopState;
  #opened;
  #unit;

  constructor(loopState, program) {
    this.#loopState = loopState;
    this.#opened = program;
    this.#unit = program.unit;
  }

  build(nameField) {
    const program = this.#opened;
    const unit = select(
      "unit",
      [
        ["C", "°C"],
        ["F", "°F"],
      ],
      program.unit,
      { oninput: () => this.#convert(unit.value) },
    );
    const outage = program.power_fail ?? {};
    fill(
      this.#settings,
      grid(
        nameField,
        field("Unit", unit, "Changing it converts every entry."),
        field(
          "At the end",
          select(
            "end",
            [
              ["off", "Switch off"],
              ["hold", "Hold the last target"],
            ],
            program.end,
          ),
        ),
        this.#degrees(
          "Holdback",
          "holdback",
          program.holdback,
          "difference",
          "",
          "A ramp waits while the plant lags by more.",
        ),
      ),
      fold(
        "Soaks, waits and power cuts",
        grid(
          field(
            "Guaranteed soak",
            checkbox("guaranteed_soak", program.guaranteed_soak ?? true),
            "A soak counts only within its band.",
          ),
          this.#degrees("Soak band", "soak_band", program.soak_band ?? 3, "difference"),
          field(
            "Longest wait, min",
            numberInput("max_wait", { value: minutes(program.max_wait), min: 0, placeholder: 1440 }),
          ),
          field("After a power cut", select("power_fail.policy", POLICIES, outage.policy)),
          field(
            "Only within, min",
            numberInput("power_fail.within", { value: minutes(outage.within), min: 0, placeholder: 15 }),
          ),
        ),
      ),
    );
    fill(
      this.#steps,
      program.steps.map((step) => this.#row(step)),
    );
    this.#renumber();
    this.adder = button("Add a step", () => this.#add());
    return [this.#settings, this.#steps, h(".actions", {}, this.adder)];
  }

  isComplete() {
    const controls = [this.#settings, this.#steps].flatMap((part) => [...part.querySelectorAll("input")]);
    return controls
      .filter((control) => !(control.name === "name" && control.required))
      .every((control) => control.reportValidity());
  }

  program() {
    const { name: _, max_wait, power_fail, ...settings } = values(this.#settings);
    const outage = { ...power_fail, within: seconds(power_fail.within) };
    return {
      ...settings,
      max_wait: seconds(max_wait),
      power_fail: outage,
      steps: [...this.#steps.children].map(stepOf),
    };
  }

  /** `kind` says how it converts: as a temperature, or as a difference of two. */
  #degrees(label, name, value, kind, per = "", help = "") {
    const element = field(
      label,
      numberInput(name, { value, "data-degrees": kind, min: kind === "difference" ? 0 : null }),
      help,
    );
    element.querySelector("label").append(", °", h("span.unit", {}, this.#unit), per);
    return element;
  }

  #convert(unit) {
    const [scale, zero] = unit === "F" ? [1.8, 32] : [1 / 1.8, -32 / 1.8];
    for (const part of [this.#settings, this.#steps]) {
      for (const label of part.querySelectorAll(".unit")) label.textContent = unit;
      for (const control of part.querySelectorAll("[data-degrees]")) {
        const isOtherSignal =
          control.name.startsWith("until.") && values(control.closest("li")).until.signal !== TEMPERATURE;
        if (control.value === "" || isOtherSignal) continue;
        const converted = control.value * scale + (control.dataset.degrees === "temperature" ? zero : 0);
        control.value = Number(converted.toFixed(2));
      }
    }
    this.#unit = unit;
  }

  #row(step) {
    const { signals, outputs } = this.#loopState;
    const until = step.until ?? {};
    const known = [`${TEMPERATURE} (the temperature)`, ...signals];
    const bound = (label, name) =>
      field(label, numberInput(`until.${name}`, { value: until[name], "data-degrees": "temperature" }));
    const output = (name) =>
      field(
        `Set ${name}, %`,
        numberInput(`outputs.${name}`, { value: step.outputs?.[name], min: 0, max: 100 }),
      );
    const more = fold(
      "Wait, repeat, outputs",
      grid(
        field("Heat", checkbox("heat", step.heat ?? true), "Clear it to fill or drain."),
        field("Pause at its end", checkbox("pause", step.pause), "Until someone resumes."),
        field(
          "Wait for",
          textInput("until.signal", { value: until.signal ?? TEMPERATURE, required: true }),
          `${known.join(", ")} or loop.signal`,
        ),
        bound("Until above", "above"),
        bound("Until below", "below"),
        field("Abort after, min", numberInput("timeout", { value: minutes(step.timeout), min: 0 })),
        field(
          "Repeat from step",
          numberInput("repeat.from_step", { value: step.repeat?.from_step, min: 1, step: 1 }),
        ),
        field("Repeat times", numberInput("repeat.times", { value: step.repeat?.times, min: 1, step: 1 })),
        outputs.map(output),
      ),
    );
    more.open = Boolean(
      step.until ||
      step.repeat ||
      step.pause ||
      step.heat === false ||
      Object.keys(step.outputs ?? {}).length,
    );
    const tool = (label, name, change) =>
      button(label, () => this.#rearrange(change), { "aria-label": name, title: name });
    const row = h(
      "li",
      { role: "group" },
      h(
        ".step",
        {},
        field("Step name", textInput("name", { value: step.name, maxlength: 64 })),
        this.#degrees("Target", "target", step.target, "temperature"),
        this.#degrees("Rate", "rate_per_hour", step.rate_per_hour, "difference", "/h"),
        field("Or ramp, min", numberInput("ramp", { value: minutes(step.ramp), min: 0 })),
        field("Soak, min", numberInput("soak", { value: minutes(step.soak), min: 0 })),
        h(
          ".actions",
          {},
          tool("↑", "Move up", () => row.previousElementSibling && row.after(row.previousElementSibling)),
          tool("↓", "Move down", () => row.nextElementSibling && row.before(row.nextElementSibling)),
          tool(
            "✕",
            "Remove the step",
            () => this.#steps.children.length > 1 && (row.remove(), this.adder.focus()),
          ),
        ),
      ),
      more,
    );
    return row;
  }

  #add() {
    if (this.#steps.children.length >= MOST_STEPS) return;
    const row = this.#row({});
    this.#rearrange(() => this.#steps.append(row));
    row.querySelector("input").focus();
  }

  // A repeat goes on naming the same step when the steps move; if that one is removed, the next.
  #rearrange(change) {
    const before = [...this.#steps.children];
    change();
    const after = [...this.#steps.children];
    for (const control of this.#steps.querySelectorAll('[name="repeat.from_step"]')) {
      const index = after.indexOf(before[control.value - 1]);
      if (index >= 0) control.value = index + 1;
    }
    this.#renumber();
    this.onRearrange();
  }

  #renumber() {
    [...this.#steps.children].forEach((row, index) => (row.ariaLabel = `Step ${index + 1}`));
  }
}

function stepOf(row) {
  const { ramp, soak, timeout, until, ...step } = values(row);
  const waits = until.above != null || until.below != null;
  return {
    ...step,
    ramp: seconds(ramp),
    soak: seconds(soak),
    timeout: seconds(timeout),
    until: waits ? until : undefined,
  };
}
