// Calls attention to unacknowledged alarms from any page: in the navigation, in the tab's title, and by sound.
// The most urgent one is spelt out at the top of the window, with its button.

import { get, may, post } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { loopAddress } from "../core/routes.js";
import { Scope } from "../core/scope.js";
import { recall, store } from "../core/storage.js";
import { alarmKind, alarmText } from "../parts/status.js";
import { badge, button, link } from "../parts/widgets.js";

const INTERVAL = 3000; // ms between two counts, and between two beeps
const SEARCHED = 20; // A trip is looked for among this many high alarms.
const BEEP = { hertz: 880, seconds: 0.25, volume: 0.2 };

async function load() {
  const { unacknowledged: count } = await get("/alarms", { limit: 1 });
  const high =
    count > 0 ? await get("/alarms", { state: "unacknowledged", priority: "high", limit: SEARCHED }) : null;
  return { count, high };
}

export class Annunciator {
  counter = h("span");
  urgent = h("section.urgent-alarm", { "aria-label": "Most urgent alarm", "aria-live": "assertive" });
  soundSwitch = button("", () => this.#switchSound());
  #count = 0;
  #isStale = false;
  #title = "Heatloop";
  #wantsSound = recall("sound") === true;
  #isBlocked = false;
  #audio;

  constructor() {
    const scope = new Scope((failures) => {
      this.#isStale = failures.length > 0;
      this.#draw();
    });
    const take = ({ count, high }) => {
      this.#count = count;
      update(this.urgent, high?.total > 0 && this.#spellOut(high));
    };
    this.refresh = scope.poll(load, take, INTERVAL, { whileHidden: true });
    // Not knowing is as bad as an alarm, since the console may be all that anyone watches.
    setInterval(() => (this.#count > 0 || this.#isStale) && this.#beep(), INTERVAL);
    this.#isBlocked = this.#wantsSound && !navigator.userActivation.hasBeenActive;
    for (const gesture of ["click", "keyup"]) addEventListener(gesture, () => this.#unblock());
    this.#draw();
  }

  setTitle(title) {
    this.#title = title;
    this.#draw();
  }

  #spellOut({ items, total }) {
    const alarm = items.find(({ code }) => code === "trip") ?? items[0];
    const { id, source, title, code } = alarm;
    const acknowledge = () => post(`/alarms/${id}/acknowledge`).then(this.refresh);
    const kind = code !== "trip" && `${alarmKind(code)}. `;
    const page = source.split("/").length === 3 ? loopAddress(source) : "#/alarms";
    // It has a key, so that a press meant for one alarm cannot land on the next.
    return h(
      ".notice.alarm",
      { key: id },
      h("p", {}, link([h("strong", {}, `${title || source}: `), kind, alarmText(alarm)], page)),
      total > 1 && link(`${total - 1} more`, "#/alarms", "unbroken"),
      may("operator") && button("Acknowledge", acknowledge),
    );
  }

  #switchSound() {
    // A press on a blocked switch is meant to allow the sound, and must not switch it off.
    if (!this.#isBlocked) store("sound", (this.#wantsSound = !this.#wantsSound));
    this.#unblock();
    this.#beep();
  }

  // A browser plays nothing until the page has been touched.
  #unblock() {
    this.#isBlocked = false;
    this.#draw();
  }

  #beep() {
    if (!this.#wantsSound || this.#isBlocked) return;
    const audio = (this.#audio ??= new AudioContext());
    if (audio.state === "suspended") audio.resume();
    const tone = new OscillatorNode(audio, { frequency: BEEP.hertz });
    tone.connect(new GainNode(audio, { gain: BEEP.volume })).connect(audio.destination);
    tone.start();
    tone.stop(audio.currentTime + BEEP.seconds);
  }

  #draw() {
    const count = `${this.#count || ""}${this.#isStale ? "?" : ""}`;
    this.counter.title = this.#isStale ? "This count is not up to date" : `${this.#count} unacknowledged`;
    update(this.counter, count && badge(count, this.#isStale ? "stale" : "alarm"));
    document.title = count ? `(${count}) ${this.#title}` : this.#title;
    update(this.soundSwitch, this.#isBlocked ? "Allow sound" : `Sound: ${this.#wantsSound ? "on" : "off"}`);
  }
}
