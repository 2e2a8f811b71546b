// The planned profile and the expected end of a loop's running or scheduled program, for its trend.

import { get, now } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { duration, moment, sentence } from "../core/format.js";
import { button } from "../parts/widgets.js";

const INTERVAL = 10_000; // ms; a change of step or of state asks at once
const MARGIN = 1.04; // The view goes a little past the end, so that its mark shows.
const COLOUR = "#8659a8";

export const PLANNED = { label: "Planned", stroke: COLOUR, width: 1.5, dash: [2, 4] };

export const hasPlan = ({ state }) =>
  Boolean(state.scheduled) || ["running", "paused"].includes(state.program?.state);

export class LivePlan {
  /** The expected end in words. It is empty while there is no plan. */
  element = h(".plan");
  #plan = null;
  #isWhole = false;

  /** `onChange` is called when the trend should be drawn again. */
  constructor(scope, loop, onChange) {
    // The trend is of use without its plan, so a refusal only hides the plan.
    const load = async () => (hasPlan(loop) ? get(`${loop.path}/program-plan`).catch(() => null) : null);
    const toggle = () => ((this.#isWhole = !this.#isWhole), show(this.#plan));
    const show = (plan) => {
      const isNews = plan || this.#plan;
      this.#plan = plan;
      const whole = button("Whole plan", toggle, { "aria-pressed": String(this.#isWhole) });
      update(this.element, plan && [h("p", {}, planText(plan)), whole]);
      if (isNews) onChange();
    };
    const refresh = scope.poll(load, show, INTERVAL, { ofHistory: () => this.element });
    let seen;
    loop.watch(() => {
      const { revision, program } = loop.state;
      const stage = [revision, program?.step, program?.state].join();
      if (seen && stage !== seen) refresh();
      seen = stage;
    });
  }

  /** Where a live view ends: it looks at most as far ahead as back, unless the whole plan is asked for. */
  until({ since, until }) {
    const ahead = MARGIN * Math.max((this.#plan?.time.at(-1) ?? until) - until, 0);
    return until + (this.#isWhole ? ahead : Math.min(ahead, until - since));
  }

  /** The times, and the planned setpoint in °C. */
  get columns() {
    return [this.#plan?.time ?? [], this.#plan?.setpoint ?? []];
  }

  /** This is a `draw` hook of uPlot's. */
  drawEnd(plot) {
    const { ctx, bbox } = plot;
    const x = plot.valToPos(this.#plan?.ends ?? NaN, "x", true);
    if (!(x >= bbox.left && x <= bbox.left + bbox.width)) return;
    ctx.save();
    ctx.fillStyle = COLOUR;
    ctx.fillRect(x, bbox.top, devicePixelRatio, bbox.height);
    ctx.restore();
  }
}

/** A time to come, to the minute unless it is near. */
export function comingTime(seconds) {
  const left = Math.max(seconds - now(), 0);
  const isNear = left < 100;
  const wait = duration(isNear ? Math.round(left) : 60 * Math.round(left / 60));
  return `${isNear ? moment(seconds) : moment(seconds + 30).slice(0, -3)}, in ${wait}`;
}

export function planText({ starts, ends, problem, is_modelled, has_waits }) {
  return [
    starts > now() + 5 && `It starts at ${comingTime(starts)}. `,
    ends == null
      ? `It is not expected to come to its end. ${sentence(problem)}`
      : ["Expected end: ", h("b", {}, comingTime(ends)), "."],
    ends != null && has_waits && " Pauses, and waits for signals, come on top.",
    ends != null && !is_modelled && " With no model, the plant is taken to keep up.",
  ];
}
