// One loop or machine, kept up to date for all the parts of a page.

import { get, post } from "../core/api.js";
import { asZone, staleness } from "../parts/status.js";

export class LiveLoop {
  /** Plant seconds for each real second; above 1 only in simulation. */
  speed = 1;
  /** A machine's zones in its order, each with its bare `name` and its `label`. */
  zones = [];
  /** A zone's machine. */
  owner = null;
  #watchers = [];
  #stateCame;

  static async open(scope, id) {
    const loop = new LiveLoop(id);
    const load = () => Promise.all([get(loop.path).then(withKin), get("/jobs", { loop: id, limit: 1 })]);
    const [loaded, speed] = await Promise.all([load(), speedOf(id)]);
    loop.speed = speed;
    loop.#take(loaded);
    loop.refresh = scope.poll(load, (each) => loop.#take(each), 1000);
    return loop;
  }

  constructor(id) {
    this.id = id;
    this.path = `/loops/${id}`;
  }

  get state() {
    return this.view.state;
  }

  /** Whether it is a zone whose machine is running, and so sets its setpoint. */
  get isLed() {
    return Boolean(this.owner) && (this.owner.mode !== "off" || this.owner.running.includes("experiment"));
  }

  get noun() {
    return this.state.machine ? "machine" : "loop";
  }

  /** The titles that the server's texts about it may hold. */
  get titles() {
    return [this.state, ...this.zones].map(({ title }) => title);
  }

  get staleness() {
    return staleness({ ...this.view, period: this.state.period });
  }

  /** Plant seconds since `state` came. A countdown in it is renewed only every few seconds. */
  get stateAge() {
    return ((performance.now() - this.#stateCame) / 1000) * this.speed;
  }

  /** Call `watcher` now and after every refresh. */
  watch(watcher) {
    this.#watchers.push(watcher);
    watcher();
  }

  /** Whatever the answer, show the loop as it then is. */
  async command(path, body, send = post) {
    try {
      return await send(this.path + path, body);
    } finally {
      await Promise.race([this.refresh(), new Promise((resolve) => setTimeout(resolve, 2000))]);
    }
  }

  #take([{ view, zones = [], owner = null }, [job]]) {
    if (view.state.uptime !== this.view?.state.uptime) this.#stateCame = performance.now();
    this.view = view;
    this.zones = zones;
    this.owner = owner;
    this.job = job;
    for (const watcher of this.#watchers) watcher();
  }
}

async function withKin(view) {
  const { id, machine, zone_of: name } = view;
  if (machine) return { view, zones: (await get("/loops", { zone_of: id })).items.map(asZone) };
  if (!name) return { view };
  // A zone must stay within reach though its machine has been forgotten.
  return { view, owner: await get(`/loops/${id.replace(/[^/]+$/, name)}`).catch(() => null) };
}

async function speedOf(loop) {
  const id = loop.split("/", 2).join("/");
  // A pattern matches whole names; plain text would also find pi-1 in pi-10, pi-11 and so on.
  const { items } = await get("/agents", { match: `${id.slice(0, -1)}?` });
  return items.find((agent) => agent.id === id)?.status.speed ?? 1;
}
