// Calls attention to unacknowledged alarms from any page: in the navigation, in the tab's title, and by sound.

import { get } from "../core/api.js";
import { h, update } from "../core/dom.js";
import { Scope } from "../core/scope.js";
import { recall, store } from "../core/storage.js";
import { badge, button } from "../parts/widgets.js";

const INTERVAL = 3000; // ms between two counts, and between two beeps
const BEEP = { hertz: 880, seconds: 0.25, volume: 0.2 };

export class Annunciator {
  counter = h("span");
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
    const take = ({ unacknowledged }) => (this.#count = unacknowledged);
    scope.poll(() => get("/alarms", { limit: 1 }), take, INTERVAL, { whileHidden: true });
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
