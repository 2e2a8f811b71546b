// Who is told of alarms, and the heartbeat. A URL may hold a secret, so it is typed once and never shown.

import { get, patch, post, put, remove } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { capital, duration, moment, sentence } from "../core/format.js";
import { ask, tell } from "../parts/dialog.js";
import { checkbox, field, grid, numberInput, reasonField, select, textInput } from "../parts/forms.js";
import { badge, button, hint, notice, pageHead, panel, table } from "../parts/widgets.js";

const ROUTES = "/notifications/routes";
const HEARTBEAT = "/notifications/heartbeat";
const PRIORITIES = { high: "High only", medium: "High and medium", low: "All" };
const NEW_ROUTE = { priority: "medium", loops: ["*"], after: 0, repeat: 900 };

const secretInput = (name, required) =>
  textInput(name, { required, spellcheck: "false", autocapitalize: "none" });

export function notificationsView({ scope }) {
  const [routes, heartbeat] = [h("div"), h(".stack")];
  const show = (setup) => {
    update(routes, routeTable(setup.routes, refresh));
    update(heartbeat, heartbeatStatus(setup.heartbeat, refresh));
  };
  const refresh = scope.poll(() => get("/notifications"), show, 3000);
  return [
    pageHead("Notifications"),
    panel(["Routes", button("Add route…", () => askForRoute(NEW_ROUTE, refresh))], routes),
    panel("Heartbeat", heartbeat),
  ];
}

function routeTable(routes, refresh) {
  const test = async ({ name }) => {
    const outcomes = await post(`${ROUTES}/${name}/test`);
    const line = ({ service, problem }, index) =>
      notice(problem ? "warning" : "plain", `URL ${index + 1} (${service}):`, sentence(problem || "sent"));
    tell(`Test of ${name}`, outcomes.map(line));
    refresh();
  };
  const drop = ({ name }) =>
    ask({
      title: `Remove the route ${name}?`,
      body: [h("p", {}, "What still waits for it is not sent."), reasonField()],
      agree: "Remove route",
      action: (entered) => remove(`${ROUTES}/${name}`, entered).then(refresh),
    });
  const actions = (route) => [
    button("Test", () => test(route)),
    button("Change…", () => askForRoute(route, refresh)),
    button("Remove…", () => drop(route)),
  ];
  const columns = [
    ["Name", (route) => route.name],
    ["Alarms", (route) => [PRIORITIES[route.priority], hint(extras(route))]],
    ["Loops", (route) => [route.loops.join(" "), hint(`${route.matching} match now`)]],
    ["When", timing],
    ["Sent by", (route) => route.destinations.map(destination), "text"],
    ["", actions, "row-actions"],
  ];
  const none = "There is no route, so nobody is told of an alarm unless they look.";
  return table(columns, routes, { key: (route) => route.name, none });
}

function extras({ cleared, programs }) {
  const ends = [cleared && "alarms", programs && "programs"].filter(Boolean);
  return ends.length > 0 && `Also the ends of ${ends.join(" and ")}`;
}

function timing({ after, repeat }) {
  return [
    after ? `If unacknowledged for ${duration(after)}` : "At once",
    hint(repeat ? `High ones again every ${duration(repeat)}` : "No repeats"),
  ];
}

function destination({ service, problem, waiting, delivered }) {
  const notes = [problem, waiting && `${waiting} waiting`, delivered && `last sent ${moment(delivered)}`];
  return h(
    "div",
    {},
    service,
    problem && [" ", badge("Fails", "warning")],
    hint(capital(notes.filter(Boolean).join("; ") || "nothing sent yet")),
  );
}

function askForRoute(route, refresh) {
  const isNew = !route.name;
  const minutes = (name) =>
    numberInput(name, { value: route[name] / 60, min: 0, max: 10080, required: true });
  const urlHelp = isNew
    ? "Such as mailtos://… or ntfys://…"
    : "Leave it empty to keep them. New ones replace all";
  const save = ({ urls, loops, after, repeat, ...rest }) => {
    const body = {
      ...rest,
      urls: urls?.split(/\s+/),
      loops: loops.split(/[\s,]+/).filter(Boolean),
      after: 60 * after,
      repeat: 60 * repeat,
    };
    return (isNew ? post(ROUTES, body) : patch(`${ROUTES}/${route.name}`, body)).then(refresh);
  };
  ask({
    title: isNew ? "Add a route" : `Change the route ${route.name}`,
    body: [
      isNew && field("Name", textInput("name", { required: true, autocapitalize: "none" })),
      field(
        "Apprise URLs",
        secretInput("urls", isNew),
        `${urlHelp}, with spaces between. They are never shown.`,
      ),
      grid(
        field("Priorities", select("priority", Object.entries(PRIORITIES), route.priority)),
        field(
          "Loops",
          textInput("loops", { value: route.loops.join(" "), required: true }),
          "Such as plant1/*/kiln, or supervisor.",
        ),
        field("Escalate after, min", minutes("after"), "Only what is unacknowledged by then; 0 for at once."),
        field("Repeat every, min", minutes("repeat"), "For unacknowledged high alarms; 0 for never."),
        field("Tell when an alarm is over", checkbox("cleared", route.cleared)),
        field("Tell when a program ends", checkbox("programs", route.programs)),
      ),
      reasonField(),
    ],
    agree: isNew ? "Add route" : "Change route",
    action: save,
  });
}

function heartbeatStatus({ interval, delivered, problem }, refresh) {
  const set = () =>
    ask({
      title: "Set the heartbeat",
      body: [
        field("URL", secretInput("url", true), "http:// or https://. It is called at once, and never shown."),
        field("Interval, s", numberInput("interval", { value: interval ?? 60, min: 1, max: 86400 })),
        reasonField(),
      ],
      agree: "Set heartbeat",
      action: (entered) => put(HEARTBEAT, entered).then(refresh),
    });
  const end = () =>
    ask({
      title: "End the heartbeat?",
      body: [h("p", {}, "The service that listens will take the supervisor for dead."), reasonField()],
      agree: "End heartbeat",
      action: (entered) => remove(HEARTBEAT, entered).then(refresh),
    });
  const text = interval
    ? `Called every ${duration(interval)}. ${delivered ? `Last answered ${moment(delivered)}.` : ""}`
    : "There is none. With one, a monitoring service elsewhere notices when the supervisor dies.";
  return [
    h("p", {}, text),
    problem && notice("warning", "No heartbeat.", sentence(problem)),
    h(".actions", { key: "actions" }, button("Set URL…", set), interval && button("End…", end)),
  ];
}
