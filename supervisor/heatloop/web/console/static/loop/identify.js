// Fitting a model to a range of the trend, or to an uploaded log.

import { get, post } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { loopAddress, rememberAlso } from "../core/routes.js";
import { ask } from "../parts/dialog.js";
import { fitReport } from "../parts/fit.js";
import { checkbox, field, numberInput, reasonField, select, values } from "../parts/forms.js";
import { loadSchemas } from "../parts/schema.js";
import { button, hint, link, notice, panel, problem, toast } from "../parts/widgets.js";
import { Trend } from "./trend.js";
import { uploadForm } from "./upload.js";

export async function identifyTab({ scope, loop, query }) {
  const structures = (await loadSchemas()).IdentifyRequest.properties.model.enum;
  const result = h(".stack.result", { tabindex: -1 });
  let latest = 0;
  const show = async (request) => {
    const turn = ++latest;
    const isCurrent = () => turn === latest && !scope.isOver;
    fill(result, notice("busy", "Fitting a model…", "", h("progress", { "aria-label": "Fitting" })));
    try {
      const fit = await request;
      if (!isCurrent()) return;
      rememberAlso({ fit: fit.id, since: null, until: null });
      const tune = link(
        "Tune with this model",
        loopAddress(loop.id, "tune", { fit: fit.id }),
        fit.good_enough ? "button primary" : "button",
      );
      fill(
        result,
        fitReport(
          scope,
          fit,
          button("Keep as the loop's model…", () => askToKeep(loop, fit)),
          tune,
        ),
      );
      result.focus();
    } catch (error) {
      if (!isCurrent()) return;
      fill(result);
      throw error;
    }
  };
  const showOrSayWhy = (request) =>
    show(request).catch((error) => (fill(result, problem(error)), result.focus()));
  const settings = h(
    ".stack",
    {},
    field(
      "Structure",
      select("model", structures),
      "Thermal is an energy balance, for a heat-up. Auto takes the simplest that explains the data.",
    ),
    field(
      "Working temperature",
      numberInput("at", { unit: "°C" }),
      "If empty, the farthest that the data go.",
    ),
    loop.state.signals.map((name) => field(`Also fit the effect of ${name}`, checkbox(`signals.${name}`))),
  );
  const identify = ({ since, until }) => {
    const { signals = {}, ...choice } = values(settings);
    const disturbances = Object.keys(signals).filter((name) => signals[name]);
    return showOrSayWhy(
      post(`${loop.path}/identify`, { since: String(since), until: String(until), ...choice, disturbances }),
    );
  };
  const range =
    Number(query.since) < Number(query.until)
      ? { since: Number(query.since), until: Number(query.until) }
      : null;
  const trend = new Trend(scope, loop, { height: 240, range, identify, drag: "pick" });
  if (range) identify(range);
  else if (query.fit) showOrSayWhy(get(`/fits/${Number(query.fit)}`));
  const upload = uploadForm((file, reading) => {
    const { signals: _, ...choice } = values(settings);
    return show(post("/fits", file, { ...reading, ...choice }));
  });
  const advice = hint("Pick a range in which the heater output moved, with a steady stretch before it.");
  return [
    result,
    h(
      ".with-aside",
      {},
      trend.element,
      h(".stack", {}, panel("What to fit", advice, settings), panel("Upload a log", upload)),
    ),
  ];
}

function askToKeep(loop, fit) {
  const { version } = loop.view;
  ask({
    title: `Make fit ${fit.id} the model of ${loop.id}?`,
    body: [
      h(
        "p",
        {},
        "The gains stay. The guard, the edge's protection and program previews then use this model.",
      ),
      reasonField(),
    ],
    agree: "Keep model",
    action: (entered) =>
      loop
        .command("/tuning", { ...entered, fit: fit.id, based_on: version })
        .then(() => toast("The edge has the model.")),
  });
}
