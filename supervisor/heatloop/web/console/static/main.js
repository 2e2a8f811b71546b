// The console's start: log in, then show the view that the address names.

import { get, may, session, sessionEvents } from "./core/api.js";
import { fill, h } from "./core/dom.js";
import { currentRoute } from "./core/routes.js";
import { GRACE, SLOW, Scope } from "./core/scope.js";
import { loopPage } from "./loop/page.js";
import { closeDialogs } from "./parts/dialog.js";
import { empty, link, pageHead, problem } from "./parts/widgets.js";
import { accessView } from "./views/access.js";
import { agentsView } from "./views/agents.js";
import { alarmsView } from "./views/alarms.js";
import { auditView } from "./views/audit.js";
import { fleetView } from "./views/fleet.js";
import { logIn } from "./views/login.js";
import { notificationsView } from "./views/notifications.js";
import { proposalView, proposalsView } from "./views/proposals.js";
import { recipeView, recipesView } from "./views/recipes.js";
import { runView, runsView } from "./views/runs.js";
import { Shell } from "./views/shell.js";

const SECTIONS = [
  { name: "loops", title: "Fleet", view: fleetView, itemView: loopPage, isDaily: true },
  { name: "alarms", title: "Alarms", view: alarmsView, isDaily: true },
  { name: "recipes", title: "Recipes", view: recipesView, itemView: recipeView, isDaily: true },
  { name: "runs", title: "Runs", view: runsView, itemView: runView, isDaily: true },
  { name: "proposals", title: "Proposals", view: proposalsView, itemView: proposalView },
  { name: "agents", title: "Agents", view: agentsView },
  { name: "audit", title: "Audit", view: auditView },
  { name: "notifications", title: "Notifications", view: notificationsView, role: "engineer" },
  { name: "access", title: "Access", view: accessView, role: "engineer" },
];

const permitted = () => SECTIONS.filter(({ role = "viewer" }) => may(role));

let shell, scope;

async function showRoute() {
  if (!shell) return;
  scope?.end();
  closeDialogs();
  // The last page stays in sight until this one is ready, and nothing keeps its values up to date.
  let isShown = false;
  const own = (scope = new Scope((failures) => isShown && shell.showFailures(failures)));
  const watchdog = setTimeout(() => shell.showFailures([{ message: SLOW, isLive: true }]), GRACE);
  own.onEnd(() => clearTimeout(watchdog));
  const {
    parts: [name = "loops", ...parts],
    query,
  } = currentRoute();
  const section = permitted().find((each) => each.name === name);
  shell.enter(section);
  let content;
  try {
    const view = (parts.length && section?.itemView) || section?.view || missingView;
    content = await view({ scope: own, parts, query });
  } catch (error) {
    content = [
      pageHead("Cannot show this page"),
      problem(error),
      h("p", {}, link("Back to the fleet", "#/loops")),
    ];
    if (error.code !== "not-found") retryLater(own);
  }
  if (own.isOver) return;
  clearTimeout(watchdog);
  isShown = true;
  fill(shell.main, content);
  shell.showFailures(own.failures);
  const headings = [...shell.main.querySelectorAll("h1")].map((heading) => heading.textContent);
  shell.annunciator.setTitle([...headings.reverse(), "Heatloop"].join(" · "));
  const tab = shell.main.querySelector(".tabs [aria-current]");
  (tab ?? shell.main).focus({ preventScroll: true });
  tab?.scrollIntoView({ block: "nearest", inline: "center" }); // A phone shows only a few tabs.
  scrollTo(0, 0);
}

function retryLater(failed) {
  const timer = setTimeout(showRoute, 3000);
  failed.onEnd(() => clearTimeout(timer));
}

function missingView() {
  return [pageHead("No such page"), empty("There is no such page for your role.")];
}

// What was being typed survives the end of a session, if the same user logs in again.
async function logInAgain() {
  if (!session.csrf_token) return;
  const before = { ...session };
  session.csrf_token = null;
  closeDialogs();
  shell.element.hidden = true;
  await logIn("Your session has ended.");
  if (["user", "role", "temperature_unit"].every((key) => session[key] === before[key]))
    shell.element.hidden = false;
  else location.reload();
}

try {
  Object.assign(session, await get("/session"));
} catch {
  await logIn();
}
shell = new Shell(permitted(), () => {
  fill(shell.main); // What is typed in the old unit must not be read in the new one.
  showRoute();
});
document.body.prepend(shell.element);
sessionEvents.addEventListener("ended", logInAgain);
addEventListener("hashchange", showRoute);
showRoute();
