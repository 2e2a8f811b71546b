// The life of a view: its polls and charts end with it.

import { session } from "./api.js";

export const PATIENCE = 5000; // ms without an answer until what is shown counts as stale
export const GRACE = 700; // ms for which old values may stay unmarked, so that a quick answer causes no flicker
export const SLOW = "the supervisor is slow to answer";

export class Scope {
  isOver = false;
  #endings = [];
  #failures = new Map();
  #onFailures;

  /** `onFailures` is given a {message, isLive} for each of the polls that are failing now. */
  constructor(onFailures = () => {}) {
    this.#onFailures = onFailures;
  }

  onEnd(ending) {
    if (this.isOver) ending();
    else this.#endings.push(ending);
  }

  end() {
    this.isOver = true;
    for (const ending of this.#endings.splice(0)) ending();
  }

  /**
   * Call `load` now and then `interval` ms (or `interval()`) after each answer, and `show` what it gives.
   * Returns a function that does so at once; an answer to an earlier call is then dropped.
   * A failed or late answer makes the page stale; with `ofHistory`, only the element which that function gives.
   */
  poll(load, show, interval, { ofHistory = null, whileHidden = false } = {}) {
    let timer, watchdog;
    let latest = 0;
    // What is shown is stale from this time on. It is by the wall clock, which also runs while a tablet sleeps.
    let staleAt = Date.now() + PATIENCE;
    const pause = () => (typeof interval === "function" ? interval() : interval);
    const settle = (message) => {
      clearTimeout(watchdog);
      watchdog = null;
      if (this.isOver) return;
      ofHistory?.().classList.toggle("is-stale", Boolean(message));
      this.#note(run, message && { message, isLive: !ofHistory });
    };
    const run = async () => {
      const [turn, began] = [++latest, Date.now()];
      const isCurrent = () => turn === latest && !this.isOver;
      clearTimeout(timer);
      if (!this.isOver && (whileHidden || !document.hidden || turn === 1)) {
        // Only an answer stops the watchdog, so asking again and again does not put it off.
        const wait = Math.min(Math.max(staleAt - began, GRACE), PATIENCE);
        watchdog ??= setTimeout(() => settle(this.#failures.get(run)?.message ?? SLOW), wait);
        try {
          if (session.csrf_token) {
            const loaded = await load();
            if (!isCurrent()) return;
            show(loaded);
            staleAt = began + pause() + PATIENCE;
            settle(Date.now() - began > PATIENCE && SLOW);
          }
        } catch (error) {
          if (!isCurrent()) return;
          if (!error.code) reportError(error);
          settle(error.message);
        }
      }
      if (isCurrent()) timer = setTimeout(run, pause());
    };
    document.addEventListener("visibilitychange", run);
    this.onEnd(() => {
      clearTimeout(timer);
      document.removeEventListener("visibilitychange", run);
    });
    run();
    return run;
  }

  #note(poll, failure) {
    if (failure) this.#failures.set(poll, failure);
    else this.#failures.delete(poll);
    this.#onFailures(this.failures);
  }

  get failures() {
    return [...this.#failures.values()];
  }
}

/** Run `task` for the latest argument only, one at a time, however fast a slider moves. */
export function latestOnly(task) {
  let waiting = null;
  let isRunning = false;
  return async (argument) => {
    waiting = { argument };
    if (isRunning) return;
    isRunning = true;
    try {
      while (waiting) {
        const next = waiting;
        waiting = null;
        await task(next.argument, () => waiting === null);
      }
    } finally {
      isRunning = false;
    }
  };
}
