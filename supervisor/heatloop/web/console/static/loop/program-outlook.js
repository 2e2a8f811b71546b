// A program's preview on the loop's model, in the program's own unit.

import { post } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { duration, sentence } from "../core/format.js";
import { latestOnly } from "../core/scope.js";
import { Chart, LINES } from "../parts/chart.js";
import { hint, notice, panel, problem } from "../parts/widgets.js";

// Further rounds show nothing new, and would squeeze the chart.
const MOST_REPEATS = 3;

export async function previewProgram(loop, program) {
  const isLong = ({ repeat }) => repeat?.times > MOST_REPEATS;
  const shorten = (step) =>
    isLong(step) ? { ...step, repeat: { ...step.repeat, times: MOST_REPEATS } } : step;
  const outlook = await post(`${loop.path}/program-preview`, {
    ...program,
    steps: program.steps.map(shorten),
  });
  return { ...outlook, isShortened: program.steps.some(isLong) };
}

export function warningNotices({ warnings, duration: seconds, finished, isShortened }) {
  const length = hint(
    isShortened && `The preview repeats at most ${MOST_REPEATS} times. `,
    finished && `It takes ${duration(seconds)}, without waits for the operator or for other signals.`,
  );
  const found = warnings.map(({ step, text }) => notice("warning", `Step ${step}.`, sentence(text)));
  return [found.length ? found : notice("plain", "The plant can follow this program.", ""), length];
}

export class ProgramOutlook {
  element = h(".stack");
  #chart;

  constructor(scope, loop) {
    this.show = latestOnly(async (program) => {
      this.#chart?.destroy();
      fill(
        this.element,
        notice("busy", "Simulating the program…", "", h("progress", { "aria-label": "Simulating" })),
      );
      this.element.classList.remove("is-outdated");
      try {
        const outlook = await previewProgram(loop, program);
        this.#draw(scope, outlook, program.unit, loop.state.input_unit);
      } catch (error) {
        fill(this.element, problem(error));
      }
    });
  }

  /** The program has been edited since. */
  outdate() {
    this.element.classList.add("is-outdated");
  }

  #draw(scope, outlook, unit, inputUnit) {
    const { time, setpoint, output, input } = outlook.response;
    const shown = (values) =>
      values.map((value) => (unit === "F" && value != null ? value * 1.8 + 32 : value));
    this.#chart = new Chart(scope, "The program's preview", [
      {
        unit: `°${unit}`,
        height: 240,
        lines: [
          { label: "Setpoint", ...LINES.target },
          { label: "Temperature", ...LINES.main },
        ],
      },
      { unit: inputUnit, height: 120, lines: [{ label: "Heater output", ...LINES.drive }] },
    ]);
    this.#chart.show([
      [time, shown(setpoint), shown(output)],
      [time, input],
    ]);
    fill(this.element, panel("Preview", warningNotices(outlook), this.#chart.element));
  }
}
