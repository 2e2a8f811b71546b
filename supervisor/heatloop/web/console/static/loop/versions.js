// A loop's tunings over time, what differs between two, and the way back.

import { ApiError, get, may } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { capital, moment, reasonText, setting, words } from "../core/format.js";
import { unitOf } from "../core/quantities.js";
import { overrideField } from "../parts/approval.js";
import { ask, tell } from "../parts/dialog.js";
import { reasonField } from "../parts/forms.js";
import { allSettings, lawLine } from "../parts/laws.js";
import { newestList } from "../parts/lists.js";
import { stateBadge } from "../parts/status.js";
import { badge, button, hint, panel, table, toast } from "../parts/widgets.js";

export function versionsTab({ scope, loop }) {
  const isPresent = ({ number }) => number === loop.view.version;
  const actions = (version) => [
    version.number > 1 && button("What changed", () => showChange(loop, version)),
    may("engineer") &&
      !isPresent(version) &&
      version.controller &&
      button("Roll back…", () => askToRollBack(loop, version, list.refresh)),
  ];
  const columns = [
    [
      "Version",
      (version) => [version.number, " ", isPresent(version) && badge("In force", "strong")],
      "unbroken",
    ],
    ["Made", (version) => [moment(version.time), hint(origin(version))], "time"],
    [
      "Tuning",
      (version) => [
        lawLine(version.controller, loop.state),
        version.reason && hint(capital(reasonText(version.reason))),
      ],
      "text",
    ],
    ["Trial", ({ trial }) => trial && stateBadge(trial)],
    [
      "Guard",
      ({ check }) =>
        check && (check.overridden ? badge("Overridden", "warning") : check.checked ? "Passed" : "Unchecked"),
    ],
    ["", actions, "row-actions"],
  ];
  const draw = (versions) => table(columns, versions, { key: ({ number }) => number });
  const list = newestList(scope, `${loop.path}/versions`, () => ({}), draw, { id: ({ number }) => number });
  let seen = loop.view.version;
  loop.watch(() => {
    if (seen !== loop.view.version) list.refresh();
    seen = loop.view.version;
  });
  return panel("Versions", list.element);
}

function origin({ source, author }) {
  const what = { edge: "Found on the edge", revert: "A trial taken back" }[source] ?? words(source);
  return author ? `${what} by ${author}` : what;
}

async function differences(loop, old, fresh) {
  const found = await get(`${loop.path}/diff`, { old, new: fresh });
  const unit = (row) => unitOf(row.setting, loop.state.input_unit);
  const columns = [
    ["Setting", (row) => row.setting, "text"],
    [`Version ${old}`, (row) => setting(row.old, unit(row)), "number dim"],
    [`Version ${fresh}`, (row) => setting(row.new, unit(row)), "number"],
  ];
  // The gains first; the copy of the model inside a law would bury them.
  const rank = ({ setting }) => (setting.includes(".model.") ? 2 : setting.startsWith("model") ? 1 : 0);
  const rows = found.toSorted((left, right) => rank(left) - rank(right));
  return h(
    ".settings",
    { tabindex: 0 },
    table(columns, rows, { key: (row) => row.setting, none: "They are the same." }),
  );
}

async function showChange(loop, { number, controller, model }) {
  tell(
    `What version ${number} changed`,
    await differences(loop, number - 1, number),
    allSettings("All its settings", { controller, model }, loop.state),
  );
}

async function askToRollBack(loop, { number }, refresh) {
  const { version } = loop.view;
  const override = h(".stack");
  const action = async (entered) => {
    try {
      const pushed = await loop.command("/rollback", { ...entered, to: number, based_on: version });
      toast(`The edge is back on the tuning of version ${number}, as version ${pushed.version.number}.`);
      await refresh();
    } catch (error) {
      if (error instanceof ApiError && error.code === "unsafe" && !override.hasChildNodes())
        fill(override, overrideField(false));
      throw error;
    }
  };
  ask({
    title: `Roll ${loop.id} back to version ${number}?`,
    body: [
      h(
        "p",
        {},
        "It takes effect at once, if the guard allows it. A loop keeps a model unless its history contradicts it.",
      ),
      await differences(loop, version, number),
      reasonField(),
      override,
    ],
    agree: "Roll back",
    action,
  });
}
