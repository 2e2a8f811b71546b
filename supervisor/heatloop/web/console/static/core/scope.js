// The life of a view: its polls and charts end with it.

import { session } from "./api.js";

export const PATIENCE = 5000; // ms without an answer until what is shown counts as stale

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
   * Unless it is `ofHistory`, a failed or slow answer makes the page's live values stale.
   */
  poll(load, show, interval, { ofHistory = false } = {}) {
    let timer;
    let latest = 0;
    const run = async () => {
      const turn = ++latest;
      const isCurrent = () => turn === latest && !this.isOver;
      clearTimeout(timer);
      if (session.csrf_token && !this.isOver && !(document.hidden && turn > 1)) {
        const fail = (message) => this.#note(run, { message, isLive: !ofHistory });
        const watchdog =
          !ofHistory && setTimeout(() => isCurrent() && fail("the supervisor is slow to answer"), PATIENCE);
        try {
          const loaded = await load();
          if (!isCurrent()) return;
          show(loaded);
          this.#note(run, null);
        } catch (error) {
          if (!isCurrent()) return;
          if (!error.code) reportError(error);
          fail(error.message);
        } finally {
          clearTimeout(watchdog);
        }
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

  #note(poll, failure) {
    if (failure) this.#failures.set(poll, failure);
    else this.#failures.delete(poll);
    this.#onFailures([...this.#failures.values()]);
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
