// A loop's name, readings and Off, which stay in sight on every page about it.

import { makeWay, may } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { celsius, figure, input } from "../core/format.js";
import { loopAddress } from "../core/routes.js";
import { offerInDialogs } from "../parts/dialog.js";
import { askToSwitchOff } from "../parts/off.js";
import { machineBadge, modeBadge } from "../parts/status.js";
import { badge, button, link, toast } from "../parts/widgets.js";

/** `content` under the loop's head, marked as stale whenever the loop is. */
export function underHead(scope, loop, content, { withReadings = true } = {}) {
  const head = h(".loop-head");
  const page = h(".stack", {}, head, content);
  if (may("operator")) offerInDialogs(scope, () => offButton(loop));
  loop.watch(() => {
    update(head, heading(loop, withReadings));
    page.classList.toggle("is-stale", Boolean(loop.staleness));
  });
  return page;
}

function offButton(loop) {
  if (loop.state.machine) {
    const switchAllOff = () => askToSwitchOff(`${loop.id} and its zones`, { loops: [loop.id] }, loop.refresh);
    return button("Switch off…", switchAllOff, { class: "off" });
  }
  // No revision and no question: the edge takes an off whatever else has changed.
  const switchOff = async () => {
    makeWay();
    await loop.command("/operate", { mode: "off" });
    toast(`${loop.id} is off.`);
  };
  return button("Switch off", switchOff, { class: "off", repeatable: true });
}

function heading(loop, withReadings) {
  const { reading, mode, trip, input_unit: unit } = loop.view;
  const { title, zone_of: machine } = loop.state;
  const [site, agent, name] = loop.id.split("/");
  const value = (label, text) => h("span", {}, h("small", {}, label), h("b.live", {}, text));
  return [
    title
      ? h("h1", {}, title, " ", h("small.dim", {}, loop.id))
      : h("h1", {}, h("span.dim", {}, `${site}/${agent}/`), name),
    h(
      ".badges",
      { key: "badges" },
      modeBadge(mode),
      machineBadge(loop.state),
      trip && badge("Tripped", "alarm"),
      loop.staleness && badge("Stale", "stale"),
      loop.speed !== 1 && badge(`Simulated at ${figure(loop.speed)}×`),
      machine && link(`Zone of ${loop.owner?.title || machine}`, loopAddress(`${site}/${agent}/${machine}`)),
    ),
    h(
      ".glance",
      { key: "glance" },
      withReadings && [
        value("Temperature", celsius(reading?.output)),
        value("Setpoint", celsius(reading?.setpoint)),
        value("Heater output", input(reading?.input, unit)),
      ],
    ),
    may("operator") && offButton(loop),
  ];
}
