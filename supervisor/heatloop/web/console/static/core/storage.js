// What this browser keeps for the user who is logged in, over reloads and restarts.

import { session } from "./api.js";

const VERSION = 1;
const unstored = new Map(); // It holds what the browser has refused to keep.

const keyOf = (name) => `heatloop.${VERSION}.${session.user}.${name}`;

export function recall(name) {
  if (unstored.has(name)) return unstored.get(name);
  try {
    return JSON.parse(localStorage.getItem(keyOf(name)));
  } catch {
    return null;
  }
}

/** `null` removes it. */
export function store(name, value) {
  unstored.delete(name);
  try {
    if (value === null) localStorage.removeItem(keyOf(name));
    else localStorage.setItem(keyOf(name), JSON.stringify(value));
  } catch {
    if (value !== null) unstored.set(name, value);
  }
}

addEventListener("beforeunload", (event) => unstored.size > 0 && event.preventDefault());
