// What surrounds every view: navigation, the user, and word of a supervisor in trouble.

import { healthProblems, now, put, remove, session } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { moment, sentence } from "../core/format.js";
import { PATIENCE, Scope } from "../core/scope.js";
import { ask } from "../parts/dialog.js";
import { field, passwordInput, select } from "../parts/forms.js";
import { attempt, button, notice } from "../parts/widgets.js";
import { Annunciator } from "./annunciator.js";
import { brand } from "./login.js";

export class Shell {
  main = h("main", { tabindex: -1 });
  annunciator = new Annunciator();
  #banner = h(".banner");
  // A phone has room for the daily sections alone. This button shows the others, and the user's settings.
  #more = button("More", () => (this.#more.ariaExpanded = String(this.#more.ariaExpanded !== "true")));
  #links;
  #failures = [];
  #problems = []; // null while the supervisor does not answer
  #lastHeard = now();

  /** `redraw` shows the present page anew. */
  constructor(sections, redraw) {
    const scope = new Scope();
    this.#links = new Map(
      sections.map((section) => {
        const counter = section.name === "alarms" && this.annunciator.counter;
        return [
          section,
          h("a", { href: `#/${section.name}`, class: !section.isDaily && "more" }, section.title, counter),
        ];
      }),
    );
    const skip = button("Skip to the page", () => this.main.focus(), { class: "skip" });
    const navigation = h("nav", { "aria-label": "Sections" }, [...this.#links.values()], this.#more);
    const user = h(
      ".user.more",
      {},
      h("span", {}, session.user, h("small", {}, session.role)),
      unitChoice(() => (this.annunciator.refresh(), redraw())),
      this.annunciator.soundSwitch,
      button("Password", changePassword),
      button("Log out", () => remove("/session").then(() => location.reload())),
    );
    const pinned = h(".pinned", {}, this.#banner, this.annunciator.urgent);
    this.element = h(".shell", {}, h("header.top", {}, skip, brand(), navigation, user), pinned, this.main);
    // What else sticks to the top of the window goes under these.
    new ResizeObserver(() => this.element.style.setProperty("--pinned", `${pinned.offsetHeight}px`)).observe(
      pinned,
    );
    const hear = (problems) => {
      this.#problems = problems;
      if (problems) this.#lastHeard = now();
      this.#draw();
    };
    scope.poll(() => healthProblems(PATIENCE).catch(() => null), hear, 2000);
  }

  enter(section) {
    this.#more.ariaExpanded = "false";
    for (const [each, link] of this.#links) link.ariaCurrent = each === section ? "page" : null;
  }

  showFailures(failures) {
    this.#failures = failures;
    this.#draw();
  }

  #draw() {
    const isCutOff = !this.#problems;
    const messages = [...new Set(this.#failures.map((failure) => sentence(failure.message)))];
    this.element.classList.toggle("is-stale", isCutOff || this.#failures.some((failure) => failure.isLive));
    const cutOff = `What you see is from ${moment(this.#lastHeard)} or before. The loops go on by themselves.`;
    update(
      this.#banner,
      isCutOff
        ? notice("alarm", "The supervisor does not answer.", cutOff)
        : [
            this.#problems.length > 0 &&
              notice("alarm", "The supervisor is not ready.", sentence(this.#problems.join("; "))),
            messages.length > 0 && notice("stale", "This page is not up to date.", messages.join(" ")),
          ],
    );
  }
}

function unitChoice(redraw) {
  const units = ["C", "F"].map((unit) => [unit, `°${unit}`]);
  const choose = async () => {
    try {
      const { temperature_unit } = await put("/session/preferences", { temperature_unit: control.value });
      session.temperature_unit = temperature_unit;
      redraw();
    } finally {
      control.value = session.temperature_unit;
    }
  };
  const control = select("unit", units, session.temperature_unit, {
    "aria-label": "Temperature unit",
    onchange: () => attempt(choose),
  });
  return control;
}

function changePassword() {
  ask({
    title: "Change your password",
    body: [
      field("Present password", passwordInput("current", "current-password")),
      field("New password", passwordInput("password", "new-password"), "All your sessions will end."),
    ],
    agree: "Change password",
    action: (entered) => put("/session/password", entered).then(() => location.reload()),
  });
}
