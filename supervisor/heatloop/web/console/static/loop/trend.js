// The trend of a loop or a machine, with its events marked. Dragging over it pans it, or picks a range.

import { address, get, may } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { duration, localTime, moment, sentence, words } from "../core/format.js";
import { currentRoute, loopAddress, rememberAlso } from "../core/routes.js";
import { isFahrenheit } from "../core/units.js";
import { Chart } from "../parts/chart.js";
import { field } from "../parts/forms.js";
import { eventText } from "../parts/status.js";
import { button, fold, hint, link, panel } from "../parts/widgets.js";
import { experimentRange } from "./activities.js";
import { LivePlan } from "./program-plan.js";
import { drawEvents, drawRange, onDrag } from "./trend-marks.js";
import { POINTS, loadTrends, paneColumns, trendPanes } from "./trend-panes.js";
import { trendStatistics } from "./trend-statistics.js";
import { SPANS, TrendWindow, rangeOf } from "./trend-window.js";

const LAST_TIME = "9999-12-31T23:59:59"; // with it, the cursor moves on after a year's four digits
const MOST_SIGNALS = 6; // Each has a pane, and more would not fit a screen.
const TRENDS_A_SECOND = 4; // A machine asks for one for each zone, so a large one is renewed less often.
const DRAGS = {
  pan: ["Pan", "Drag to move through time."],
  pick: ["Pick", "Drag over the trend to pick a range."],
};

export class Trend {
  /** Called with the events in view, newest first. */
  onEvents = () => {};
  #scope;
  #loop;
  #height;
  #drag;
  #window;
  #signals;
  #statistics;
  #plan;
  #chart;
  #layout;
  #range = null;
  #events = [];
  #isDragging = false;
  #tools = h(".actions.trend-tools");
  #plots = h("div");
  #rangeActions = h(".actions");
  #signalChoice = h(".actions", { role: "group", "aria-label": "Further signals" });
  #refusal = hint();
  #pointed = h("p.hint.pointed");
  #ends = ["since", "until"].map((name) =>
    h("input", { name, type: "datetime-local", step: 1, max: LAST_TIME, oninput: () => this.#typeRange() }),
  );

  /** `identify` is given the range, if the page identifies by itself. `drag` is what dragging does at first. */
  constructor(scope, loop, { height = 300, range = null, identify = null, drag = "pan" } = {}) {
    const { signals = "", picked = "" } = currentRoute().query;
    [this.#scope, this.#loop, this.#height, this.#drag] = [scope, loop, height, drag];
    this.identify = identify;
    this.#window = new TrendWindow(loop);
    this.#signals = [...new Set(signals.match(/[\w-]+/g))].slice(0, MOST_SIGNALS);
    this.#showRange(range ?? rangeOf(...picked.split("-")));
    this.#statistics = trendStatistics(scope, loop, () => ({
      range: this.#range ?? this.#window.range,
      names: this.#signals,
    }));
    this.#plan = new LivePlan(scope, loop, () => this.refresh?.());
    const signalFold = fold("Further signals", this.#signalChoice);
    signalFold.open = this.#signals.length > 0;
    this.element = panel(
      ["Trend", this.#tools],
      this.#plots,
      this.#pointed,
      this.#refusal,
      this.#plan.element,
      h(".range", {}, field("From", this.#ends[0]), field("To", this.#ends[1]), this.#rangeActions),
      h(".folds", {}, signalFold, this.#statistics.element),
    );
    this.#lay();
    this.refresh = scope.poll(
      () => this.#load(),
      (loaded) => this.#show(loaded),
      () => this.#interval(),
      { ofHistory: () => this.element },
    );
    loop.watch(() => this.#drawControls());
  }

  // A long span changes little in a second, and costs the store more.
  #interval() {
    const seconds = this.#window.fixed ? 10 : Math.min(this.#window.span / POINTS, 60);
    return 1000 * Math.max(seconds, 1, this.#loop.zones.length / TRENDS_A_SECOND);
  }

  /** The panes, in a chart that is built anew if their lines have changed. */
  #lay() {
    const panes = trendPanes(this.#loop, this.#signals, this.#height);
    const layout = JSON.stringify(panes);
    if (layout === this.#layout) return panes;
    this.#layout = layout;
    this.#chart?.destroy();
    const draw = [
      (plot) => drawRange(plot, this.#range),
      (plot) => drawEvents(plot, this.#events),
      (plot) => this.#plan.drawEnd(plot),
    ];
    const hooks = { draw, setCursor: [(plot) => this.#point(plot)] };
    this.#chart = new Chart(this.#scope, "Trend", panes, { clock: true, hooks });
    for (const plot of this.#chart.plots) onDrag(plot, (drag) => this.#dragged(drag));
    this.#plots.replaceChildren(this.#chart.element);
    return panes;
  }

  #dragged({ from, to, view, isOver }) {
    this.#isDragging = !isOver;
    if (this.#drag === "pick") {
      const range = { since: Math.min(from, to), until: Math.max(from, to) };
      return isOver ? this.#pick(range) : this.#showRange(range);
    }
    this.#chart.showSpan(view.map((time) => time + from - to));
    if (isOver) this.#look(() => this.#window.pan(from - to));
  }

  #pick(range) {
    this.#showRange(range);
    this.#keepRange();
  }

  #showRange(range) {
    this.#ends[0].value = range ? localTime(range.since) : "";
    this.#ends[1].value = range ? localTime(Math.ceil(range.until)) : "";
    this.#range = range;
    this.#chart?.redraw();
  }

  #typeRange() {
    const [since, until] = this.#ends.map((end) => new Date(end.value) / 1000);
    this.#range = since >= 0 && since < until ? { since, until } : null;
    this.#chart.redraw();
    this.#keepRange();
  }

  #keepRange() {
    const range = this.#range;
    rememberAlso({ picked: range && `${Math.floor(range.since)}-${Math.ceil(range.until)}` });
    this.#drawControls();
    this.#statistics.refresh();
  }

  /** Make a change to what is in view, and show it. */
  #look(change) {
    change();
    this.#drawControls();
    this.#statistics.refresh();
    return this.refresh();
  }

  async #load() {
    const { range } = this.#window;
    const [trends, events] = await Promise.all([
      loadTrends(this.#loop, range, this.#signals),
      get("/events", { ...range, loop: this.#loop.id, limit: 200 }),
    ]);
    return { ...trends, range, events };
  }

  #show(found) {
    if (this.#isDragging) return;
    const { range, events, own, signals } = found;
    this.#events = events.map((event) => ({ ...event, text: eventText(event, this.#loop) }));
    const panes = this.#lay();
    const shown = { ...range, until: this.#window.fixed ? range.until : this.#plan.until(range) };
    const columns = paneColumns(panes, { ...found, range: shown, plan: this.#plan });
    this.#chart.show(columns, [shown.since, shown.until]);
    this.#chart.element.classList.toggle("is-empty", !own.time.length);
    update(this.#refusal, signals.refusal && `No further signals: ${sentence(signals.refusal)}`);
    this.onEvents(this.#events);
  }

  #point(plot) {
    const near = this.#events.filter(
      ({ time }) => plot.cursor.left >= 0 && Math.abs(plot.valToPos(time, "x") - plot.cursor.left) < 6,
    );
    const texts = near.slice(0, 3).map(({ time, text }) => `${moment(time).slice(11)} ${text}`);
    update(this.#pointed, texts.join(" · ") || `${DRAGS[this.#drag][1]} Point at a mark to read its event.`);
  }

  #drawControls() {
    this.#plots.className = `drags-${this.#drag}`;
    this.#point(this.#chart.plots[0]);
    update(this.#tools, this.#toolButtons());
    update(this.#rangeActions, this.#rangeButtons());
    update(this.#signalChoice, this.#signalButtons());
  }

  #toolButtons() {
    const view = this.#window;
    const group = (label, ...buttons) => h(".segments", { role: "group", "aria-label": label }, buttons);
    const choice = (label, isChosen, action) => button(label, action, { "aria-pressed": String(isChosen) });
    const move = (sign, label, change, disabled) =>
      button(sign, () => this.#look(change), {
        "aria-label": label,
        title: label,
        repeatable: true,
        disabled,
      });
    const half = () => (view.range.until - view.range.since) / 2;
    return [
      group(
        "Dragging",
        Object.entries(DRAGS).map(([name, [label]]) =>
          choice(label, name === this.#drag, () => ((this.#drag = name), this.#drawControls())),
        ),
      ),
      group(
        "Move",
        move("‹", "Earlier", () => view.pan(-half())),
        move("−", "Show a longer time", () => view.widen(2)),
        move("+", "Show a shorter time", () => view.widen(0.5)),
        move("›", "Later", () => view.pan(half()), !view.fixed),
      ),
      group(
        "Time span",
        Object.entries(SPANS).map(([label, span]) =>
          choice(label, !view.fixed && span === view.span, () => this.#look(() => view.goLive(span))),
        ),
      ),
    ];
  }

  #signalButtons() {
    const { view, state } = this.#loop;
    const names = new Set([...Object.keys(view.reading?.extras ?? {}), ...state.signals, ...this.#signals]);
    const choice = (name) => {
      const isShown = this.#signals.includes(name);
      const toggle = () => {
        this.#signals = isShown ? this.#signals.filter((each) => each !== name) : [...this.#signals, name];
        rememberAlso({ signals: this.#signals.join() });
      };
      const disabled = !isShown && this.#signals.length >= MOST_SIGNALS;
      return button(words(name), () => this.#look(toggle), { "aria-pressed": String(isShown), disabled });
    };
    return names.size ? [...names].sort().map(choice) : hint("It reports no other signal.");
  }

  #rangeButtons() {
    const [range, view] = [this.#range, this.#window];
    const { id, path, state } = this.#loop;
    const exported = {
      ...(range ?? view.fixed ?? { since: `${view.span}s` }),
      unit: isFahrenheit() ? "F" : null,
    };
    const isBackwards = !range && this.#ends.every((end) => end.value);
    const mayIdentify = range && may("engineer") && !state.machine;
    return [
      hint(range ? duration(range.until - range.since) : isBackwards && "From must be before To."),
      !range && button("All in view", () => this.#pick(view.range)),
      !range &&
        state.experiment?.ended &&
        button("Last experiment", () => this.#pick(experimentRange(state.experiment))),
      range && [
        button("Clear", () => this.#pick(null)),
        button("Zoom", () => this.#look(() => view.show(range))),
      ],
      view.fixed && button("Back to live", () => this.#look(() => view.goLive())),
      h(
        "a.button",
        { href: address(`${path}/export`, exported), download: true, key: "export" },
        "Export CSV",
      ),
      this.identify
        ? button("Identify", () => this.identify(range), { class: "primary", disabled: !range })
        : mayIdentify && link("Identify", loopAddress(id, "identify", range), "button primary"),
    ];
  }
}
