// The fleet, worst first. Only one page of it is ever fetched.

import { h, update } from "../core/dom.js";
import { celsius, input, sentence } from "../core/format.js";
import { loopAddress } from "../core/routes.js";
import { field, textInput, values } from "../parts/forms.js";
import { countedList, filters } from "../parts/lists.js";
import { conditionBadges, modeBadge, scoreBar, staleness } from "../parts/status.js";
import { link, pageHead, sourceLink, table } from "../parts/widgets.js";

const COLUMNS = [
  ["Loop", (loop) => sourceLink(loop.id), "unbroken"],
  ["Mode", (loop) => modeBadge(loop.mode)],
  ["Temperature", ({ reading }) => h("b", {}, celsius(reading?.output)), "number live"],
  ["Setpoint", (loop) => celsius(loop.reading?.setpoint ?? loop.setpoint), "number live"],
  ["Heater output", (loop) => input(loop.reading?.input, loop.input_unit), "number live spare"],
  ["Condition", (loop) => h(".badges", {}, conditionBadges(loop))],
  ["Score", (loop) => scoreBar(loop.score), "number"],
  ["Why", (loop) => link(sentence(loop.reason), loopAddress(loop.id, "performance"), "plain"), "text dim"],
];

export function fleetView({ scope, query }) {
  const search = textInput("match", {
    type: "search",
    value: query.match,
    maxlength: 200,
    placeholder: "Part of a name, or * and ?",
  });
  const choice = filters(() => list.restart(), field("Search", search));
  const count = h("span.dim");
  const draw = (loops, { total }) => {
    const none = search.value ? "No loop matches." : "No agent has reported a loop yet.";
    update(count, `${total.toLocaleString("en")} ${total === 1 ? "loop" : "loops"}, worst first`);
    return table(COLUMNS, loops, { tone: (loop) => staleness(loop) && "is-stale", none });
  };
  const list = countedList(scope, "/ranking", () => values(choice), draw);
  return [pageHead("Fleet", count, choice), h(".panel", {}, list.element)];
}
