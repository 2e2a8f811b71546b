// The life of a view: its polls and charts end with it.

import { session } from "./api.js";

export class Scope {
  isOver = false;
  #endings = [];
  #failures = new Map();
  #onFailures;

  /** `onFailures` is given the errors of the polls that are failing now. */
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
   */
  poll(load, show, interval) {
    let timer;
    let latest = 0;
    const run = async () => {
      const turn = ++latest;
      const isCurrent = () => turn === latest && !this.isOver;
      clearTimeout(timer);
      if (session.csrf_token && !this.isOver && !(document.hidden && turn > 1)) {
        try {
          const loaded = await load();
          if (!isCurrent()) return;
          show(loaded);
          this.#failures.delete(run);
        } catch (error) {
          if (!isCurrent()) return;
          if (!error.code) reportError(error);
          this.#failures.set(run, error);
        }
        this.#onFailures([...this.#failures.values()]);
      }
      if (isCurrent()) timer = setTimeout(run, typeof interval === "function" ? interval() : interval);
    };
    document.addEventListener("visibilitychange", run);
    this.onEnd(() => {
      clearTimeout(timer);
      document.removeEventListener("visibilitychange", run);
    });
    run();
    return run;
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
