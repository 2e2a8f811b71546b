// The tuning view: every change of the design redraws the new tuning beside the present one.

import { ApiError, get, post } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { sentence } from "../core/format.js";
import { go, loopAddress } from "../core/routes.js";
import { latestOnly } from "../core/scope.js";
import { askToRetune } from "../parts/approval.js";
import { Comparison } from "../parts/comparison.js";
import { ask } from "../parts/dialog.js";
import { form, reasonField, submit } from "../parts/forms.js";
import { modelFacts } from "../parts/laws.js";
import { loadSchemas } from "../parts/schema.js";
import { button, hint, link, notice, panel, problem, toast } from "../parts/widgets.js";
import { designForm, gainFields, typedController } from "./design-form.js";

export async function tuneTab({ scope, loop, query }) {
  const [schemas, fit] = await Promise.all([loadSchemas(), query.fit && get(`/fits/${Number(query.fit)}`)]);
  if (!fit && !loop.state.model) return withoutModel(loop);
  const comparison = new Comparison(scope, "Present", loop.state);
  const [basis, news, failure, actions] = [h("div"), h(".stack"), h(".stack"), h(".actions")];
  let shown = null; // the request, its preview and the loop's version, while they match the form

  const draw = (isWorking) => {
    comparison.element.classList.toggle("is-outdated", !shown);
    comparison.element.ariaBusy = isWorking ? "true" : null;
    update(
      actions,
      h("progress", { "aria-label": "Designing", class: !isWorking && "idle" }),
      decisions(loop, shown),
    );
  };
  const design = latestOnly(async (request, isLatest) => {
    const { version } = loop.view;
    try {
      if (!request) throw new ApiError("invalid", "an entry is missing or out of range");
      const preview = await post(`${loop.path}/design`, request);
      if (scope.isOver) return;
      comparison.element.hidden = false;
      comparison.show(preview);
      shown = isLatest() ? { request, preview, version } : null;
      update(failure);
    } catch (error) {
      update(failure, problem(error));
      if (error.code === "invalid" && !request?.controller) entries.showOptions();
    }
    draw(!isLatest());
  });
  const redesign = () => {
    const request = entries.request();
    shown = null;
    draw(true);
    design(request && { ...request, fit: fit?.id });
  };
  const entries = designForm(loop, schemas, fit?.model ?? loop.state.model, redesign);

  let version = null;
  loop.watch(() => {
    update(basis, modelLine(loop, fit));
    if (version === loop.view.version) return;
    if (version)
      update(
        news,
        notice(
          "plain",
          `The loop now has version ${loop.view.version}.`,
          "The comparison is with that.",
          link("Versions", loopAddress(loop.id, "versions")),
        ),
      );
    version = loop.view.version;
    redesign();
  });
  comparison.element.hidden = true;
  const doubt =
    fit &&
    !fit.good_enough &&
    notice(
      "warning",
      "This model is not good enough to tune from.",
      sentence(Object.values(fit.warnings).join(" ")),
    );
  return [news, doubt, panel(["Design", actions], entries.element, basis), failure, comparison.element];
}

function modelLine(loop, fit) {
  const model = fit?.model ?? loop.state.model;
  const figures =
    model &&
    modelFacts(model)
      .filter(Boolean)
      .map(([name, value]) => `${name.toLowerCase()} ${value}`)
      .join(", ");
  return hint(
    "On ",
    fit ? link(`fit ${fit.id}`, loopAddress(loop.id, "identify", { fit: fit.id })) : "the loop's model",
    `: ${figures}.`,
  );
}

function decisions(loop, shown) {
  const { request, preview, version } = shown ?? {};
  const { controller, check } = preview?.new ?? {};
  const propose = async (reason) => {
    const proposal = await post(`${loop.path}/proposals`, { ...request, reason });
    if (proposal.based_on === version) return proposal;
    await post(`/proposals/${proposal.id}/reject`, { reason: "the tuning changed while it was being made" });
    throw new ApiError(
      "conflict",
      `${loop.id} now has version ${proposal.based_on}, and you compared with version ${version}`,
    );
  };
  const save = () =>
    ask({
      title: "Save as a proposal?",
      body: [
        h(
          "p",
          {},
          "It keeps the model, the margins and the predicted responses for approval. The loop is not changed.",
        ),
        reasonField(),
      ],
      agree: "Save proposal",
      action: ({ reason }) => propose(reason).then(({ id }) => go(`#/proposals/${id}`)),
    });
  const approve = () => {
    let proposal; // a second try, after a refusal, approves the same one
    const action = async (body) => {
      proposal ??= await propose(body.reason);
      await post(`/proposals/${proposal.id}/approve`, body);
      go(`#/proposals/${proposal.id}`);
    };
    askToRetune({ loop: loop.id, heater: loop.state, controller, check, action });
  };
  const apply = () => {
    const action = (body) => push(loop, { ...body, controller, model: preview.model, based_on: version });
    askToRetune({ loop: loop.id, heater: loop.state, controller, check, onTrial: false, action });
  };
  const isBarred = !shown || (!check.allowed && !check.margins?.stable);
  return [
    button("Apply with no trial…", apply, { disabled: isBarred }),
    button("Save as proposal…", save, { disabled: isBarred }),
    button("Approve for a trial…", approve, { disabled: isBarred, class: "primary" }),
  ];
}

async function push(loop, body) {
  const { version } = await loop.command("/tuning", body);
  toast(`The edge has applied it, as version ${version.number}.`);
}

function withoutModel(loop) {
  const tryGains = ({ gains }) => {
    const controller = typedController(gains, loop.state.period);
    const { version } = loop.view;
    askToRetune({
      loop: loop.id,
      heater: loop.state,
      controller,
      action: (body) => push(loop, { ...body, controller, based_on: version }),
    });
  };
  const ways = [
    link("Run autotune", loopAddress(loop.id, "experiment"), "button"),
    link("Identify", loopAddress(loop.id, "identify"), "button primary"),
  ];
  return [
    notice("plain", "This loop has no model.", "Designs, previews and the guard all need one.", ways),
    panel(
      "Typed PID gains",
      form(
        tryGains,
        hint("With no model, the guard cannot check these."),
        gainFields(loop.state),
        h(".actions", {}, submit("Try them…", "")),
      ),
    ),
  ];
}
