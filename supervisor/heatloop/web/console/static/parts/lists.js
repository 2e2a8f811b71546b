// Long lists, a page at a time and kept live.

import { get } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { remember } from "../core/routes.js";
import { form, values } from "./forms.js";
import { button, empty } from "./widgets.js";

const PAGE = 50;

function list(scope, load, draw, interval, rewind) {
  const element = h(".list", {}, empty("Loading…"));
  let latest;
  const show = (loaded) => update(element, draw((latest = loaded), refresh));
  const refresh = scope.poll(load, show, interval);
  const restart = () => {
    rewind();
    return refresh();
  };
  return { element, refresh, restart, redraw: () => show(latest) };
}

/** For routes that answer with `total` and `items`. `draw` gets the items and the whole answer. */
export function countedList(scope, path, query, draw, interval = 2000) {
  let offset = 0;
  const load = async () => {
    const page = await get(path, { ...query(), offset, limit: PAGE });
    if (page.items.length || !offset) return page;
    offset = Math.max(0, Math.ceil(page.total / PAGE - 1) * PAGE); // the list has shrunk
    return get(path, { ...query(), offset, limit: PAGE });
  };
  const drawPage = (page, refresh) => {
    const move = (by) => () => ((offset = Math.max(0, offset + by)), refresh());
    const count = `${offset + 1}–${offset + page.items.length} of ${page.total.toLocaleString("en")}`;
    return [
      draw(page.items, page),
      page.total > PAGE &&
        h(
          ".pager",
          {},
          h("span", {}, count),
          button("Previous", move(-PAGE), { disabled: !offset }),
          button("Next", move(PAGE), { disabled: offset + PAGE >= page.total }),
        ),
    ];
  };
  return list(scope, load, drawPage, interval, () => (offset = 0));
}

/** For routes that answer newest first and go on `before` an id. */
export function newestList(scope, path, query, draw, { id = (item) => item.id, interval = 3000 } = {}) {
  const marks = [];
  const load = () => get(path, { ...query(), before: marks.at(-1), limit: PAGE + 1 });
  const drawPage = (found, refresh) => {
    const items = found.slice(0, PAGE);
    const hasOlder = found.length > PAGE;
    return [
      draw(items),
      (hasOlder || marks.length > 0) &&
        h(
          ".pager",
          {},
          button("Newer", () => (marks.pop(), refresh()), { disabled: !marks.length }),
          button("Older", () => (marks.push(id(items.at(-1))), refresh()), { disabled: !hasOlder }),
        ),
    ];
  };
  return list(scope, load, drawPage, interval, () => (marks.length = 0));
}

/** Controls that narrow a list as they are changed. Their values are kept in the address. */
export function filters(onChange, ...controls) {
  let timer;
  const element = form(() => onChange(), controls);
  element.className = "filters";
  element.role = "search";
  element.oninput = () => {
    remember(values(element));
    clearTimeout(timer);
    timer = setTimeout(onChange, 200);
  };
  return element;
}
