// Addresses of views. They live in the fragment, so that every view can be bookmarked.

import { queryText } from "./api.js";

export function loopAddress(id, tab = "", query) {
  return `#/loops/${id}${tab && `/${tab}`}${queryText(query)}`;
}

export const runsAddress = (loop) => `#/runs${queryText({ loop })}`;

export function currentRoute() {
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  // These go into the paths of requests, so anything but a plain name is dropped.
  const parts = path.split("/").filter((part) => /^[\w-]+$/.test(part));
  return { parts, query: Object.fromEntries(new URLSearchParams(query)) };
}

export function go(address) {
  location.hash = address;
}

/** Keep a view's choices in its address, without drawing it anew. */
export function remember(query) {
  history.replaceState(null, "", (location.hash.split("?")[0] || "#/") + queryText(query));
}

/** As `remember`, for a part of a view: the rest of the address stays. */
export function rememberAlso(query) {
  remember({ ...currentRoute().query, ...query });
}
