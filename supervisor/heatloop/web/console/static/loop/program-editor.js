// The entries of a program. Times are typed in minutes and stored in seconds.

import { fill, h } from "../core/dom.js";
import { isFahrenheit } from "../core/units.js";
import { checkbox, field, grid, numberInput, offer, select, textInput, values } from "../parts/forms.js";
import { button, fold } from "../parts/widgets.js";

const MOST_STEPS = 64;
const TEMPERATURE = "output";
const POLICIES = [
  ["off", "Stay off"],
  ["resume", "Resume"],
  ["restart-step", "Restart the step"],
];
const LETHALITIES = [
  ["", "None"],
  ["F0", "F0"],
  ["PU", "PU"],
  ["custom", "Custom"],
];

export const blankProgram = () => ({ unit: "C", steps: [{}] });

export const nameInput = (value, more) =>
  textInput("name", {
    value,
    required: true,
    pattern: String.raw`[A-Za-z0-9][A-Za-z0-9_\-]{0,63}`,
    title: "Letters, digits, - and _",
    ...more,
  });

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

  /** `loopState` names the loop's `signals` and `outputs`. A recipe has no loop, and keeps those that it sets. */
  constructor(loopState, program) {
    const outputs = [...new Set(program.steps.flatMap((step) => Object.keys(step.outputs ?? {})))];
    this.#loopState = loopState ?? { signals: [], outputs };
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
      this.#recordSettings(program),
    );
    fill(
      this.#steps,
      program.steps.map((step) => this.#row(step)),
    );
    this.#renumber();
    if (isFahrenheit() && this.#unit === "C") this.#convert((unit.value = "F"));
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
    const { name: _, max_wait, power_fail, lethality, ...settings } = values(this.#settings);
    const outage = { ...power_fail, within: seconds(power_fail.within) };
    return {
      ...settings,
      max_wait: seconds(max_wait),
      power_fail: outage,
      lethality: lethality?.kind && lethality,
      steps: [...this.#steps.children].map(stepOf),
    };
  }

  #recordSettings({ tolerances, lethality }) {
    const limit = (label, name, kind, help) =>
      this.#degrees(label, `tolerances.${name}`, tolerances?.[name], kind, "", help);
    const number = (name, more) => numberInput(`tolerances.${name}`, { value: tolerances?.[name], ...more });
    const probe = h(
      "fieldset",
      {},
      grid(
        field(
          "From the sensor",
          textInput("lethality.sensor", { value: lethality?.sensor ?? TEMPERATURE, required: true }),
          this.#signalHint,
        ),
        field("Least lethality", number("min_lethality", { min: 0 })),
      ),
    );
    const constants = h(
      "fieldset",
      {},
      grid(
        this.#degrees("Reference", "lethality.reference", lethality?.reference, "temperature"),
        this.#degrees("z", "lethality.z", lethality?.z, "difference"),
      ),
    );
    const follow = () => (offer(probe, Boolean(kind.value)), offer(constants, kind.value === "custom"));
    const kind = select("lethality.kind", LETHALITIES, lethality?.kind ?? "", { oninput: follow });
    follow();
    const element = fold(
      "Tolerances and lethality, for the run's record",
      h(
        ".stack",
        {},
        grid(
          limit("In band within", "band", "difference", "Else the soak band."),
          field(
            "Least time in band, %",
            number("min_in_band_percent", { min: 0, max: 100, placeholder: 100 }),
          ),
          limit("Most below a soak", "max_below", "difference"),
          limit("Most above a soak", "max_above", "difference"),
          limit("Never above", "max_temperature", "temperature"),
          field("Lethality", kind, "F0 for sterilising, PU for pasteurising."),
        ),
        probe,
        constants,
      ),
    );
    element.open = Boolean(tolerances || lethality);
    return element;
  }

  get #signalHint() {
    return `${[`${TEMPERATURE} (the temperature)`, ...this.#loopState.signals].join(", ")} or loop.signal`;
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
    const { outputs } = this.#loopState;
    const until = step.until ?? {};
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
          this.#signalHint,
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
