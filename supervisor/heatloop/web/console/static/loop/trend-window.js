// The stretch of time that a trend shows: the last so many seconds, or a fixed one. It is kept in the address.

import { now } from "../core/api.js";
import { currentRoute, rememberAlso } from "../core/routes.js";

export const SPANS = {
  "1 min": 60,
  "5 min": 300,
  "15 min": 900,
  "1 h": 3600,
  "8 h": 28800,
  "1 d": 86400,
  "7 d": 604800,
  "30 d": 2592000,
};
const USUAL_SAMPLES = 600;
const SHORTEST = 1; // s; the address holds whole seconds
const LONGEST = 366 * 86400; // s

// So that a loop's tabs agree.
const chosenSpans = new Map();

/** Two numbers from an address as a range, or null if they are none. */
export function rangeOf(start, end) {
  const [since, until] = [Number(start), Number(end)];
  return since > 0 && since < until && until - since <= LONGEST && since < now() ? { since, until } : null;
}

export class TrendWindow {
  /** The seconds that the live view looks back. */
  span;
  /** The range in view, or null while the trend is live. */
  fixed;
  #id;

  constructor({ id, state, speed }) {
    const { span, from, to } = currentRoute().query;
    const usual = Object.values(SPANS).find((each) => each >= (USUAL_SAMPLES * state.period) / speed);
    this.#id = id;
    this.span =
      span >= SHORTEST && span <= LONGEST ? Number(span) : (chosenSpans.get(id) ?? usual ?? SPANS["30 d"]);
    this.fixed = rangeOf(from, to);
  }

  get range() {
    const until = now();
    return this.fixed ?? { since: until - this.span, until };
  }

  goLive(span = this.span) {
    this.span = Math.round(Math.min(Math.max(span, SHORTEST), LONGEST));
    chosenSpans.set(this.#id, this.span);
    this.fixed = null;
    rememberAlso({ span: this.span, from: null, to: null });
  }

  show({ since, until }) {
    const to = Math.ceil(until);
    this.fixed = { since: Math.max(Math.floor(since), to - LONGEST, 1), until: to };
    rememberAlso({ span: null, from: this.fixed.since, to });
  }

  /** Move by `seconds`, later if they are positive. At the present it becomes live. */
  pan(seconds) {
    const { since, until } = this.range;
    const [end, length] = [Math.round(until + seconds), Math.round(until - since)];
    if (end >= now() - SHORTEST) this.goLive(length);
    else this.show({ since: end - length, until: end });
  }

  /** Show `factor` times as long a time, around the same middle. */
  widen(factor) {
    const { since, until } = this.range;
    const [middle, half] = [(since + until) / 2, (factor * (until - since)) / 2];
    if (!this.fixed || middle + half >= now()) this.goLive(2 * half);
    else this.show({ since: middle - half, until: middle + half });
  }
}
