// Unsaved edits of programs and recipes. They are kept in the browser.

import { may } from "../core/api.js";
import { recall, store } from "../core/storage.js";

export const UNNAMED = ""; // A new program's draft is kept under this name.

/** The edits of one `owner`, a loop or the site, by the name of the program that they began from. */
export class Drafts {
  #key;

  constructor(owner) {
    this.#key = `drafts.${owner}`;
  }

  #all() {
    return new Map(may("engineer") ? recall(this.#key) : null);
  }

  names() {
    return [...this.#all().keys()];
  }

  get(name) {
    return this.#all().get(name);
  }

  /** `null` drops it. */
  set(name, draft) {
    const kept = [...this.#all().set(name, draft)].filter(([, each]) => each);
    store(this.#key, kept.length ? kept : null);
  }
}

export const recipeDrafts = new Drafts("recipes");
