// How many stations have each status, and how full each worker is.

import { byId, element, untrusted, rebuild, setText } from "./dom.js";
import { STATUSES, age, counted, number, statusDot } from "./format.js";

const ALWAYS_SHOWN = ["", "up", "silence", "down"];

export function countStatuses(stations) {
  const counts = Object.fromEntries(Object.keys(STATUSES).map((status) => [status, 0]));
  for (const { status } of stations.values()) counts[status]++;
  return { "": stations.size, ...counts };
}

export class Summary {
  #tiles = new Map();

  /** `choose(status)` is called with "" for all stations. */
  constructor(choose) {
    for (const status of ["", ...Object.keys(STATUSES)]) {
      const count = element("span", "count");
      const button = element("button", "tile", count, " ", status ? statusDot(status) : "Stations");
      const share = element("span");
      button.dataset.filter = share.dataset.status = status;
      button.addEventListener("click", () => choose(status));
      byId("summary").append(button);
      if (status) byId("shares").append(share);
      this.#tiles.set(status, { button, count, share });
    }
  }

  draw(counts, chosen) {
    for (const [status, { button, count, share }] of this.#tiles) {
      setText(count, number(counts[status]));
      button.ariaPressed = status === chosen;
      button.hidden = !counts[status] && !ALWAYS_SHOWN.includes(status) && status !== chosen;
      button.classList.toggle("none", !counts[status]);
      share.hidden = !counts[status];
      share.style.flexGrow = counts[status];
    }
  }
}

function workerCard({ name, capacity, stations, seen, late }) {
  const load = Object.assign(element("progress"), { max: capacity || 1, value: stations, ariaHidden: true });
  const share = element("span", "", `${number(stations)} of ${counted(capacity, "station")}`);
  // We are not told of each report, only when they stop, so only then is the time of the last one known.
  const heard = late ? element("span", "", "last seen ", age(seen), " ago") : element("span", "", "reporting");
  return element("li", "worker", untrusted("name", name), load, element("p", "", share, heard));
}

export function drawWorkers(workers, unassigned) {
  rebuild(byId("worker-cards"), workers, () => workers.map(workerCard));
  const notes = [
    !workers.length && "No worker is running.",
    unassigned && `No worker has room for ${counted(unassigned, "station")}.`,
  ];
  setText(byId("worker-note"), notes.filter(Boolean).join(" "));
  byId("show-unassigned").hidden = !unassigned;
}
