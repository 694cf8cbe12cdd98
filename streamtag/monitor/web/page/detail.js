// One station, opened: its health, its recent plays and its outages.

import { byId, element, untrusted, rebuild, watchUse } from "./dom.js";
import { age, song, sound, statusDot } from "./format.js";
import { Log, outageEntry, playEntry } from "./log.js";

function facts(station) {
  if (!station) return [["Status", "No longer in the list"]];
  return [
    ["Status", element("span", "", statusDot(station.status), " for ", age(station.since))],
    ["Reason", station.reason && untrusted("", station.reason)],
    ["Audio", sound(station)],
    ["Worker", station.worker && untrusted("", station.worker)],
    ["Address", untrusted("", station.url)],
  ].filter(([, value]) => value);
}

function nowPlaying(station) {
  const play = station?.playing;
  if (!play) return [];
  const isOn = station.status === "up" && !play.end;
  const label = element("p", "label", ...(isOn ? ["Playing for ", age(play.start)] : ["Last played"]));
  return [label, song(play), play.album && untrusted("album", play.album)];
}

export class Detail {
  #dialog = byId("detail");
  #plays = new Log(byId("plays"), "plays", playEntry);
  #outages = new Log(byId("outages"), "outages", outageEntry);
  #inUse = watchUse(this.#dialog);
  #stale = new Set();
  #name = null;

  constructor(closed) {
    this.#dialog.addEventListener("close", () => this.#dialog.open || closed());
    this.#dialog.addEventListener("click", ({ target }) => target === this.#dialog && this.#dialog.close());
    byId("close").addEventListener("click", () => this.#dialog.close());
  }

  /** Takes note of a change in the feed. */
  notice(type, name) {
    if (type === "snapshot" || name === this.#name) this.#stale.add(this.#plays).add(this.#outages);
  }

  draw(name, station) {
    if (name !== this.#name) this.#turnTo(name);
    if (!name) return;
    rebuild(byId("detail-playing"), [station?.playing, station?.status], () => nowPlaying(station));
    rebuild(byId("facts"), { ...station, playing: null }, () =>
      facts(station).flatMap(([term, value]) => [element("dt", "", term), element("dd", "", value)]),
    );
    if (this.#inUse()) return;
    for (const log of this.#stale) if (!log.extended && !log.loading) this.#load(log);
  }

  #turnTo(name) {
    this.#name = name;
    if (!name) return this.#dialog.close();
    byId("detail-name").replaceChildren(untrusted("", name));
    for (const log of [this.#plays, this.#outages]) {
      log.clear();
      this.#load(log);
    }
    if (!this.#dialog.open) this.#dialog.showModal();
    this.#dialog.scrollTop = 0;
  }

  #load(log) {
    this.#stale.delete(log);
    log.show({ station: this.#name, limit: 8 }, "None recorded.");
  }
}
