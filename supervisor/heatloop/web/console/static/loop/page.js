// The page of a loop or a machine, and its tabs.

import { may } from "../core/api.js";
import { h } from "../core/dom.js";
import { loopAddress, runsAddress } from "../core/routes.js";
import { empty, link } from "../parts/widgets.js";
import { proposalList } from "../views/proposals.js";
import { activities } from "./activities.js";
import { experimentTab } from "./experiment.js";
import { faceplateTab } from "./faceplate.js";
import { underHead } from "./head.js";
import { identifyTab } from "./identify.js";
import { LiveLoop } from "./live.js";
import { machineTab } from "./machine.js";
import { performanceTab } from "./performance.js";
import { programsTab } from "./programs.js";
import { tuneTab } from "./tune.js";
import { versionsTab } from "./versions.js";

const proposalsTab = ({ scope, loop }) =>
  h(".panel", {}, proposalList(scope, () => ({ loop: loop.id })).element);

const TABS = [
  { name: "", title: "Faceplate", view: faceplateTab },
  { name: "programs", title: "Programs", view: programsTab },
  { name: "experiment", title: "Experiment", view: experimentTab, role: "engineer" },
  { name: "identify", title: "Identify", view: identifyTab, role: "engineer" },
  { name: "tune", title: "Tune", view: tuneTab, role: "engineer" },
  { name: "proposals", title: "Proposals", view: proposalsTab },
  { name: "versions", title: "Versions", view: versionsTab },
  { name: "performance", title: "Performance", view: performanceTab },
];
// A machine has no law or model of its own: its zones are tuned and judged on their own pages.
const MACHINE_TABS = [
  { name: "", title: "Overview", view: machineTab },
  { name: "programs", title: "Programs", view: programsTab },
];

export async function loopPage({ scope, parts, query }) {
  const loop = await LiveLoop.open(scope, parts.slice(0, 3).join("/"));
  const tabs = (loop.state.machine ? MACHINE_TABS : TABS).filter(({ role = "viewer" }) => may(role));
  const chosen = tabs.find(({ name }) => name === (parts[3] ?? ""));
  const links = tabs.map((tab) =>
    h("a", { href: loopAddress(loop.id, tab.name), "aria-current": tab === chosen && "page" }, tab.title),
  );
  const content = chosen
    ? await chosen.view({ scope, loop, query })
    : empty(`There is no such tab for ${loop.state.machine ? "a machine" : "your role"}.`);
  const page = [
    h(".tabs", {}, h("nav", { "aria-label": "Loop" }, links), link("Records", runsAddress(loop.id))),
    activities(loop),
    content,
  ];
  return underHead(scope, loop, page, { withReadings: chosen?.name !== "" });
}
