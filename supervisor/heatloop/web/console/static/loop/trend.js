// A loop's live trend, with its events marked. Dragging over it, or typing two times, picks a range.

import { address, get, may, now } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { duration, localTime, moment } from "../core/format.js";
import { loopAddress } from "../core/routes.js";
import { Chart, LINES, STEPPED } from "../parts/chart.js";
import { field } from "../parts/forms.js";
import { button, hint, link, panel } from "../parts/widgets.js";
import { experimentRange } from "./activities.js";
import { drawEvents, drawRange, onDrag } from "./trend-marks.js";

const SPANS = {
  "1 min": 60,
  "5 min": 300,
  "15 min": 900,
  "1 h": 3600,
  "8 h": 28800,
  "1 d": 86400,
  "7 d": 604800,
  "30 d": 2592000,
};
const USUAL_SAMPLES = 600;
const POINTS = 900;
const LAST_TIME = "9999-12-31T23:59:59"; // with it, the cursor moves on after a year's four digits

// So that a loop's tabs agree.
const chosenSpans = new Map();

export class Trend {
  /** Called with the events in view, newest first. */
  onEvents = () => {};
  #loop;
  #span;
  #zoom = null;
  #range = null;
  #events = [];
  #isDragging = false;
  #spanButtons = h(".segments", { role: "group", "aria-label": "Time span" });
  #rangeActions = h(".actions");
  #pointed = h("p.hint.pointed");
  #ends = ["since", "until"].map((name) =>
    h("input", { name, type: "datetime-local", step: 1, max: LAST_TIME, oninput: () => this.#typeRange() }),
  );

  /** `identify` is given the range, if the page identifies by itself. */
  constructor(scope, loop, { height = 300, range = null, identify = null } = {}) {
    this.#loop = loop;
    this.identify = identify;
    const { limits, input_unit: unit, period } = loop.state;
    const usual = (USUAL_SAMPLES * period) / loop.speed;
    this.#span =
      chosenSpans.get(loop.id) ?? Object.values(SPANS).find((span) => span >= usual) ?? SPANS["30 d"];
    const temperatures = [
      { label: "Setpoint", ...LINES.target },
      { label: "Temperature", ...LINES.main, width: 1.25, band: true },
    ];
    const panes = [
      { unit: "°C", height, leastSpan: 4, lines: temperatures },
      {
        unit,
        height: 140,
        range: [limits.min_input, limits.max_input],
        lines: [{ label: "Heater output", ...LINES.drive, ...STEPPED, width: 1, band: true }],
      },
    ];
    const draw = [(plot) => drawRange(plot, this.#range), (plot) => drawEvents(plot, this.#events)];
    this.chart = new Chart(scope, "Trend", panes, {
      clock: true,
      hooks: { draw, setCursor: [(plot) => this.#point(plot)] },
    });
    for (const plot of this.chart.plots) {
      onDrag(plot, (dragged, isDragging) => {
        this.#isDragging = isDragging;
        this.pick(dragged);
      });
    }
    const picker = h(
      ".range",
      {},
      field("From", this.#ends[0]),
      field("To", this.#ends[1]),
      this.#rangeActions,
    );
    this.element = panel(["Trend", this.#spanButtons], this.chart.element, this.#pointed, picker);
    // A long span changes little in a second, and costs the store more.
    const interval = () =>
      this.#zoom ? 10_000 : Math.min(Math.max((1000 * this.#span) / POINTS, 1000), 60_000);
    this.refresh = scope.poll(
      () => this.#load(),
      (loaded) => this.#show(loaded),
      interval,
      { ofHistory: () => this.element },
    );
    this.#drawSpans();
    this.#point(this.chart.plots[0]);
    this.pick(range);
    loop.watch(() => this.#drawActions());
  }

  pick(range) {
    this.#ends[0].value = range ? localTime(range.since) : "";
    this.#ends[1].value = range ? localTime(Math.ceil(range.until)) : "";
    this.#setRange(range);
  }

  #typeRange() {
    const [since, until] = this.#ends.map((end) => new Date(end.value) / 1000);
    this.#setRange(since >= 0 && since < until ? { since, until } : null);
  }

  #setRange(range) {
    this.#range = range;
    this.chart.redraw();
    this.#drawActions();
  }

  #look(span, zoom = null) {
    chosenSpans.set(this.#loop.id, (this.#span = span));
    this.#zoom = zoom;
    this.#drawSpans();
    this.#drawActions();
    return this.refresh();
  }

  #inView() {
    return this.#zoom ?? { since: now() - this.#span, until: now() };
  }

  async #load() {
    const view = this.#inView();
    const [trend, events] = await Promise.all([
      get(`${this.#loop.path}/trend`, { ...view, points: POINTS }),
      get("/events", { ...view, loop: this.#loop.id, limit: 200 }),
    ]);
    return { view, trend, events };
  }

  #show({ view, trend, events }) {
    if (this.#isDragging) return;
    const period = this.#loop.state.period / this.#loop.speed;
    const { time, setpoint, output, input } = trend;
    const columns = [time, setpoint.high, output.low, output.high, input.low, input.high];
    const [times, ...lines] = withGaps(columns, Math.max(2.5 * trend.width, 3 * period, 2));
    this.#events = events;
    this.chart.show(
      [
        [times, ...lines.slice(0, 3)],
        [times, ...lines.slice(3)],
      ],
      [view.since, view.until],
    );
    this.chart.element.classList.toggle("is-empty", !time.length);
    this.onEvents(events);
  }

  #point(plot) {
    const near = this.#events.filter(
      ({ time }) => plot.cursor.left >= 0 && Math.abs(plot.valToPos(time, "x") - plot.cursor.left) < 6,
    );
    const texts = near.slice(0, 3).map(({ time, text }) => `${moment(time).slice(11)} ${text}`);
    update(
      this.#pointed,
      texts.join(" · ") || "Drag over the trend to pick a range. Point at a mark to read its event.",
    );
  }

  #drawSpans() {
    const choice = ([label, span]) =>
      button(label, () => this.#look(span), { "aria-pressed": String(!this.#zoom && span === this.#span) });
    update(this.#spanButtons, Object.entries(SPANS).map(choice));
  }

  #drawActions() {
    const range = this.#range;
    const { id, path, state } = this.#loop;
    const view = this.#zoom ?? { since: `${this.#span}s` };
    const isBackwards = !range && this.#ends.every((end) => end.value);
    const identify = this.identify
      ? button("Identify", () => this.identify(range), { class: "primary", disabled: !range })
      : range && may("engineer") && link("Identify", loopAddress(id, "identify", range), "button primary");
    update(
      this.#rangeActions,
      hint(range ? duration(range.until - range.since) : isBackwards && "From must be before To."),
      !range && button("All in view", () => this.pick(this.#inView())),
      !range &&
        state.experiment?.ended &&
        button("Last experiment", () => this.pick(experimentRange(state.experiment))),
      range && [button("Clear", () => this.pick(null)), button("Zoom", () => this.#look(this.#span, range))],
      this.#zoom && button("Back to live", () => this.#look(this.#span)),
      h(
        "a.button",
        { href: address(`${path}/export`, range ?? view), download: true, key: "export" },
        "Export CSV",
      ),
      identify,
    );
  }
}

/** Break the lines where samples are missing, rather than draw what nobody measured. */
function withGaps(columns, longest) {
  const broken = columns.map(() => []);
  columns[0].forEach((time, row) => {
    const before = columns[0][row - 1];
    if (time - before > longest)
      broken.forEach((column, index) => column.push(index ? null : (before + time) / 2));
    broken.forEach((column, index) => column.push(columns[index][row]));
  });
  return broken;
}
