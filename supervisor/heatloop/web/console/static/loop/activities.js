// What is wrong with a loop and what is running on it, each with the buttons that deal with it.

import { may, now, post } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { celsius, duration, figure, moment, sentence, words } from "../core/format.js";
import { unitOf } from "../core/quantities.js";
import { loopAddress } from "../core/routes.js";
import { endTrial } from "../parts/approval.js";
import { ask } from "../parts/dialog.js";
import { reasonField } from "../parts/forms.js";
import { alarmKind, alarmText, alarmsOf } from "../parts/status.js";
import { button, link, notice, progress } from "../parts/widgets.js";
import { askForMode } from "./controls.js";
import { batchText, scheduledNotice } from "./program-start.js";

const PHASES = {
  ramp: "ramping",
  holdback: "held back until the plant can follow",
  approach: "waiting for the plant to reach the soak band",
  soak: "soaking",
  wait: "waiting",
};
// A real change of the plant can cause these trips and alarms.
const ACCEPTABLE = ["sensor-detached", "no-response", "sudden-fall", "hidden-heat"];
const RECENT = 3600; // s for which an ending is still news

// Endings that the user has seen.
const dismissed = new Set();

export function activities(loop) {
  const element = h(".stack.tight.activities");
  const kinds = [stale, trip, held, alarms, trial, job, experiment, scheduledNotice, program];
  const draw = () =>
    update(
      element,
      kinds.map((kind) => kind(loop, ending)),
    );
  const ending = (id, tone, lead, text, ...actions) =>
    !dismissed.has(id) &&
    notice(
      tone,
      lead,
      text,
      actions,
      button("Dismiss", () => (dismissed.add(id), draw())),
    );
  loop.watch(draw);
  return element;
}

function stale(loop) {
  if (!loop.staleness) return null;
  const { online, reading } = loop.view;
  const since = reading
    ? `The values shown are from ${moment(reading.time)}.`
    : "There are no values to show.";
  return notice(
    "stale",
    `${loop.staleness}.`,
    since + (online ? "" : " The loop may still be heating, and only Off is sent to it."),
  );
}

function trip(loop) {
  const { trip, revision } = loop.state;
  if (!trip) return null;
  const reset = () =>
    ask({
      title: `Reset the trip of ${loop.id}?`,
      body: [
        h("p", {}, sentence(trip.reason, ...loop.titles)),
        h("p", {}, `The ${loop.noun} stays off until you set its mode.`),
        reasonField(),
      ],
      agree: "Reset trip",
      action: (entered) => loop.command("/reset", { ...entered, revision }),
    });
  return notice(
    "alarm",
    `Tripped: ${words(trip.code).toLowerCase()}.`,
    sentence(trip.reason, ...loop.titles),
    acceptButton(loop, trip.code),
    may("operator") && button("Reset…", reset),
  );
}

function acceptButton(loop, code) {
  const { features, revision, trip } = loop.state;
  if (!ACCEPTABLE.includes(code) || !features.includes("heat-bound") || !may("engineer")) return null;
  const accept = () =>
    ask({
      title: `Accept the plant of ${loop.id} as it now is?`,
      body: [
        h("p", {}, "The loop will believe its sensor again, and take the present load for normal."),
        h("p", {}, "Check the sensor against another one first: if it is loose, the plant will overheat."),
        ACCEPTABLE.includes(trip?.code) &&
          h("p", {}, "The trip is cleared, and the loop stays off until you set its mode."),
        reasonField(),
      ],
      agree: "Accept plant",
      action: (entered) => loop.command("/accept", { ...entered, revision }),
    });
  return button("Accept plant…", accept);
}

function held(loop) {
  const { held, alarms } = loop.state;
  return held && !alarms.interlock && notice("plain", "The heater is held off.", sentence(held));
}

function alarms(loop) {
  return alarmsOf(loop.view).map((alarm) =>
    notice(
      alarm.priority === "high" ? "alarm" : "warning",
      `${alarmKind(alarm.code)}.`,
      alarmText(alarm),
      acceptButton(loop, alarm.code.replace(/^edge:/, "")),
    ),
  );
}

function trial(loop, ending) {
  const { trial } = loop.state;
  if (trial?.state === "reverted" && now() - trial.started / 1e9 < trial.spec.confirm_within + RECENT) {
    return ending(trial.id, "warning", "The last trial was reverted.", sentence(trial.reason));
  }
  if (trial?.state !== "running") return null;
  const left = Math.max(trial.remaining - loop.stateAge, 0);
  const end = (keep) => () => endTrial(`${loop.path}/trial`, keep).finally(loop.refresh);
  return notice(
    "busy",
    "A new tuning is on trial.",
    [
      "The edge takes it back in ",
      h("b", { role: "timer" }, duration(Math.round(left))),
      `, or sooner if the loop swings or strays by ${figure(trial.spec.band, "K")}.`,
    ],
    progress(left / trial.spec.confirm_within, "Time left"),
    may("operator") && button("Revert", end(false)),
    may("engineer") && button("Confirm", end(true), { class: "primary" }),
  );
}

function job(loop, ending) {
  const { job } = loop;
  if (!job) return null;
  const latest = job.steps.at(-1);
  if (job.state === "running") {
    const abort = () => post(`/jobs/${job.id}/cancel`).then(loop.refresh);
    const status = loop.state.experiment;
    const text = [`Started by ${job.author}. `, sentence(latest?.text), timeLeft(loop)];
    const bar =
      status?.state === "running" ? phaseProgress(status) : h("progress", { "aria-label": "Working" });
    return notice("busy", "Autotune is running.", text, bar, may("operator") && button("Abort", abort));
  }
  if (now() - (latest?.time ?? job.created) > RECENT) return null;
  const findings = loop.state.machine
    ? loop.zones.map(({ name, label }) => [`${label}: `, job.result.zones?.[name] ?? {}])
    : [["", job.result]];
  const links = findings.flatMap(([whose, { fit, proposal }]) => [
    fit && !whose && may("engineer") && link("See the fit", loopAddress(loop.id, "identify", { fit })),
    proposal && link(`${whose}Proposal ${proposal}`, `#/proposals/${proposal}`),
  ]);
  const warnings = findings.flatMap(([whose, found]) =>
    Object.values(found.warnings ?? {}).map((text) => ` ${whose}${sentence(text)}`),
  );
  const tone = job.state === "done" && !warnings.length ? "plain" : "warning";
  const lead = job.state === "done" ? "Autotune is done." : `Autotune ${job.state}.`;
  const [text, start] = afterHeatUp(loop) ?? [sentence(job.error || latest?.text)];
  return ending(`job ${job.id}`, tone, lead, [text, warnings].flat(), links, start);
}

/** What a heat-up that has tuned the loop leaves to do, and the button for it. */
function afterHeatUp(loop) {
  const { job, state } = loop;
  if (job.state !== "done" || !job.plan || job.plan.request.then === "propose") return null;
  if (state.mode === "auto") return [`The ${loop.noun} is in auto.`];
  const { target } = job.plan.experiment;
  const start = button(`Hold ${celsius(target)}…`, () => askForMode(loop, "auto", target));
  return [`The ${loop.noun} is ${state.mode === "off" ? "off" : "in manual"}.`, may("operator") && start];
}

function timeLeft(loop) {
  const status = loop.state.experiment;
  if (status?.state !== "running" || !status.remaining || loop.staleness) return null;
  // It is an estimate, so seconds are shown only near the end.
  const left = status.remaining < 100 ? Math.ceil(status.remaining) : 60 * Math.round(status.remaining / 60);
  return [" About ", h("b", { role: "timer" }, duration(left)), " left."];
}

// Where the edge cannot know how long the plant takes to settle, it counts levels and cycles.
function phaseProgress({ phase, progress: share }) {
  if (share != null) return progress(share, "Progress");
  const [, count = 0.5, total = 1000] = phase.match(/(\d+) of (\d+)/) ?? [];
  return progress((count - 0.5) / total, "Progress");
}

function experiment(loop, ending) {
  const status = loop.state.experiment;
  if (!status || loop.job?.state === "running") return null;
  const name = `The ${status.spec.kind === "prbs" ? "PRBS" : status.spec.kind} experiment`;
  if (status.state === "running") {
    const end = (enough) => () => loop.command("/experiment/end", { enough });
    const buttons = may("operator") && [button("That is enough", end(true)), button("Abort", end(false))];
    return notice(
      "busy",
      `${name} is running.`,
      [sentence(status.phase), timeLeft(loop)],
      phaseProgress(status),
      ...(buttons || []),
    );
  }
  const range = experimentRange(status);
  const wasAutotune = loop.job && loop.job.steps.at(-1)?.time > range.since && loop.job.created < range.until;
  const isUsed = loop.state.trial?.started > status.started;
  if (wasAutotune || isUsed || now() - range.until > RECENT) return null;
  const identify =
    may("engineer") &&
    !loop.state.machine &&
    link("Identify from it", loopAddress(loop.id, "identify", range), "button");
  const [tone, lead] =
    status.state === "done" ? ["plain", `${name} is done.`] : ["warning", `${name} was aborted.`];
  const results = Object.entries(status.results).map(
    ([key, value]) => `${words(key)} ${figure(value, unitOf(key, loop.state.input_unit))}`,
  );
  return ending(
    status.id,
    tone,
    lead,
    [sentence(status.reason), " ", sentence(results.join(", "))],
    identify,
  );
}

export function experimentRange({ started, ended }) {
  return { since: started / 1e9, until: (ended ?? started) / 1e9 };
}

function program(loop, ending) {
  const { program: status, programs, scheduled } = loop.state;
  if (!status) return null;
  if (status.state === "done" || status.state === "aborted") {
    if (scheduled) return null;
    const tone = status.state === "done" ? "plain" : "warning";
    const id = [loop.id, loop.state.run, status.started, status.name, status.state].join();
    return ending(
      id,
      tone,
      `The program ${status.name} ${status.state === "done" ? "is done" : "was aborted"}.`,
      sentence(status.reason, ...loop.titles),
    );
  }
  dismissed.forEach((id) => id.startsWith(`${loop.id},`) && dismissed.delete(id)); // the next ending may read the same
  const isPaused = status.state === "paused";
  const isCounting = !isPaused && (status.phase === "ramp" || status.phase === "soak");
  const left = Math.max(status.remaining - (isCounting ? loop.stateAge : 0), 0);
  const name = (status.order?.program ?? programs[status.name])?.steps[status.step - 1]?.name;
  const step = `Step ${status.step} of ${status.steps}${name ? ` (${name})` : ""}`;
  const steer = (move, revision) => loop.command("/program", { move, revision });
  const askTo = (move, title, text) => () => {
    const { revision } = loop.state;
    ask({ title, body: h("p", {}, text), agree: words(move), action: () => steer(move, revision) });
  };
  const buttons = [
    isPaused
      ? button("Resume…", askTo("resume", `Resume ${status.name}?`, "The program goes on, and may heat."))
      : button("Pause", () => steer("pause")),
    button(
      "Skip…",
      askTo("skip", `Skip step ${status.step}?`, "The next step begins at once, and may heat."),
    ),
    button(
      "Stop…",
      askTo("stop", `Stop ${status.name}?`, "The heat goes off, and the run cannot be resumed."),
    ),
  ];
  return notice(
    "busy",
    `The program ${status.name} is ${status.state}.`,
    [
      `${step}: ${isPaused ? "holding" : PHASES[status.phase]}${left ? `, ${duration(Math.round(left))} left` : ""}. `,
      status.order && h("span.dim", {}, batchText(status.order)),
    ],
    progress((status.step - 0.5) / status.steps, "Progress"),
    ...(may("operator") ? buttons : []),
  );
}
