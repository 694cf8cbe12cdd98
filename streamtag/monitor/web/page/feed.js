// The monitor's state, kept current: a snapshot, then the events that follow it.

import { setClock } from "./format.js";

const TIMEOUT_MS = 20_000;
const QUIET_MS = 30_000;
const RELOAD_MS = 500;
const LONGEST_RETRY_MS = 5000;
const byName = new Intl.Collator(undefined, { numeric: true }).compare;

export async function get(url, signal) {
  const timeout = AbortSignal.timeout(TIMEOUT_MS);
  const response = await fetch(url, { cache: "no-store", signal: AbortSignal.any([timeout, signal ?? timeout]) });
  if (!response.ok) throw Object.assign(new Error(response.statusText), { status: response.status });
  setClock(response.headers.get("date"));
  return response.json();
}

export class Feed {
  /** By name, and in the order of their names. A station that changes is replaced, never altered. */
  stations = new Map();
  workers = null;
  /** "connecting", "live", "lost" or "refused". */
  link = "connecting";

  #changed;
  #events = null;
  #timer = 0;
  #failures = 0;

  /** `changed(type, name)` follows every change; `name` is the station's, when it concerns only one. */
  constructor(changed) {
    this.#changed = changed;
    this.#load();
  }

  async #load() {
    this.#events?.close();
    try {
      const { stations, workers, last_event_id } = await get("api/stations");
      stations.sort((a, b) => byName(a.name, b.name));
      this.stations = new Map(stations.map((station) => [station.name, station]));
      this.workers = workers;
      this.#listen(last_event_id);
      this.#changed("snapshot");
    } catch (error) {
      this.#lose(error.status === 401 ? "refused" : "lost");
    }
  }

  #listen(lastId) {
    const events = (this.#events = new EventSource(`api/events?last_event_id=${lastId}`));
    // A connection can die without an error, so a long quiet is checked with a new snapshot.
    this.#loadIn(QUIET_MS);
    events.onopen = () => {
      this.#failures = 0;
      this.#setLink("live");
    };
    events.onerror = () => this.#lose("lost");
    events.addEventListener("reload", () => {
      events.close();
      this.#loadIn(RELOAD_MS);
    });
    for (const type of ["play", "station", "outage"]) {
      events.addEventListener(type, ({ data }) => {
        this.#loadIn(QUIET_MS);
        this.#apply(type, JSON.parse(data));
      });
    }
  }

  #apply(type, event) {
    const name = type === "station" ? event.name : event.station;
    const known = this.stations.get(name);
    if (known && type === "station") this.stations.set(name, event);
    if (known && type === "play") this.stations.set(name, { ...known, playing: event });
    this.#changed(type, name);
  }

  #lose(link) {
    this.#events?.close();
    this.#loadIn(Math.min(LONGEST_RETRY_MS, 500 * 2 ** this.#failures++));
    this.#setLink(link);
  }

  #loadIn(delay) {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#load(), delay);
  }

  #setLink(link) {
    this.link = link;
    this.#changed("link");
  }
}
