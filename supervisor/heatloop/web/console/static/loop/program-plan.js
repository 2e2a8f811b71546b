// The planned profile and the expected end of a loop's running or scheduled program, for its trend.

import { get, now } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { duration, moment, sentence } from "../core/format.js";

const INTERVAL = 10_000; // ms; a change of step or of state asks at once

export const PLANNED = { label: "Planned", stroke: "#3b6ea5", width: 1.25, dash: [2, 4] };

export class LivePlan {
  /** A line of text with the expected end. It is empty while there is no plan. */
  element = h("p.hint.plan");
  #plan = null;

  /** `onChange` is called with each new plan. */
  constructor(scope, loop, onChange) {
    const isPlanned = () => loop.state.scheduled || ["running", "paused"].includes(loop.state.program?.state);
    // The trend is of use without its plan, so a refusal only hides the plan.
    const load = async () => (isPlanned() ? get(`${loop.path}/program-plan`).catch(() => null) : null);
    const show = (plan) => {
      const isNews = plan || this.#plan;
      this.#plan = plan;
      update(this.element, plan && planText(plan));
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

  /** The time that a live view should reach to, so as to show all of the plan. */
  get until() {
    const last = this.#plan?.time.at(-1) ?? 0;
    return Math.max(now(), last + 0.02 * (last - now()));
  }

  /** The times, and the planned setpoint in °C. */
  get columns() {
    return [this.#plan?.time ?? [], this.#plan?.setpoint ?? []];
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
    ends != null && has_waits && " Pauses, and waits for other signals, come on top.",
    ends != null && !is_modelled && " With no model, the plant is taken to keep up.",
  ];
}
