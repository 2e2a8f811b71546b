// A loop's page: its name, its readings and Off stay in sight on every tab.

import { may } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { celsius, figure, input } from "../core/format.js";
import { loopAddress } from "../core/routes.js";
import { modeBadge } from "../parts/status.js";
import { badge, button, empty, toast } from "../parts/widgets.js";
import { proposalList } from "../views/proposals.js";
import { activities } from "./activities.js";
import { experimentTab } from "./experiment.js";
import { faceplateTab } from "./faceplate.js";
import { identifyTab } from "./identify.js";
import { LiveLoop } from "./live.js";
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

export async function loopPage({ scope, parts, query }) {
  const loop = await LiveLoop.open(scope, parts.slice(0, 3).join("/"));
  const tabs = TABS.filter(({ role = "viewer" }) => may(role));
  const chosen = tabs.find(({ name }) => name === (parts[3] ?? ""));
  const links = tabs.map((tab) =>
    h("a", { href: loopAddress(loop.id, tab.name), "aria-current": tab === chosen && "page" }, tab.title),
  );
  const head = h(".loop-head");
  const content = chosen
    ? await chosen.view({ scope, loop, query })
    : empty("There is no such tab for your role.");
  const page = h(
    ".stack",
    {},
    head,
    h("nav.tabs", { "aria-label": "Loop" }, links),
    activities(scope, loop),
    content,
  );
  loop.watch(() => {
    update(head, heading(loop, chosen?.name !== ""));
    page.classList.toggle("is-stale", Boolean(loop.staleness));
  });
  return page;
}

function heading(loop, withReadings) {
  const { reading, mode, trip, input_unit: unit } = loop.view;
  const [site, agent, name] = loop.id.split("/");
  const value = (label, text) => h("span", {}, h("small", {}, label), h("b.live", {}, text));
  // No revision and no question: the edge takes an off whatever else has changed.
  const switchOff = () => loop.command("/operate", { mode: "off" }).then(() => toast(`${name} is off.`));
  return [
    h("h1", {}, h("span.dim", {}, `${site}/${agent}/`), name),
    h(
      ".badges",
      { key: "badges" },
      modeBadge(mode),
      trip && badge("Tripped", "alarm"),
      loop.staleness && badge("Stale", "stale"),
      loop.speed !== 1 && badge(`Simulated at ${figure(loop.speed)}×`),
    ),
    h(
      ".glance",
      { key: "glance" },
      withReadings && [
        value("Temperature", celsius(reading?.output)),
        value("Setpoint", celsius(reading?.setpoint)),
        value("Input", input(reading?.input, unit)),
      ],
    ),
    may("operator") && button("Switch off", switchOff, { class: "off", repeatable: true }),
  ];
}
