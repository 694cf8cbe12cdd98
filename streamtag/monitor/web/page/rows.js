// The list of stations. Rows have one height, and only those near the screen exist.

import { element, untrusted, rebuild, watchUse } from "./dom.js";
import { age, song, sound, statusDot } from "./format.js";

const SPARE_ROWS = 10;
const STATUS_TEXTS = {
  up: "No title yet",
  silence: "Dead air",
  down: "Not reachable",
  connecting: "Connecting…",
  unassigned: "No worker has room",
};

function songCell({ status, playing, reason }) {
  if (playing && status === "up") return song(playing);
  const last = playing && `Last: ${playing.title || playing.text}`;
  const statusText = (status !== "up" && reason) || STATUS_TEXTS[status];
  return element("span", "song quiet", untrusted("title", statusText), last && untrusted("artist", last));
}

function cells(station) {
  return [
    element("span", "identity", untrusted("name", station.name), element("span", "sound", sound(station))),
    songCell(station),
    element("span", "health", statusDot(station.status), age(station.since)),
  ];
}

export class Rows {
  #list;
  #open;
  #inUse;
  #names = [];
  #stations = new Map();
  #rows = new Map();
  /** The one row that Tab stops at. */
  #current = null;

  constructor(list, open) {
    this.#list = list;
    this.#open = open;
    this.#inUse = watchUse(list);
    list.addEventListener("keydown", (event) => this.#move(event));
  }

  get length() {
    return this.#names.length;
  }

  /** Whether rows may come and go now without the user's asking. */
  get settled() {
    return !this.#inUse();
  }

  get focused() {
    return this.#list.contains(document.activeElement) ? this.#current : null;
  }

  /** Changes which stations are listed, keeping the first one on the screen where it is. */
  arrange(names) {
    const first = this.#firstOnScreen();
    const shift = first > 0 ? this.#shift(first, names) : 0;
    this.#names = names;
    this.#list.style.setProperty("--count", names.length);
    if (shift) scrollBy(0, shift * this.#rowHeight());
  }

  draw(stations = this.#stations) {
    this.#stations = stations;
    const first = Math.max(0, this.#firstOnScreen());
    const end = Math.min(this.length, first + Math.ceil(innerHeight / this.#rowHeight()) + SPARE_ROWS);
    const wanted = new Map();
    const current = this.#names.indexOf(this.#current);
    const start = Math.max(0, first - SPARE_ROWS);
    if (current >= 0 && current < start) wanted.set(this.#current, current);
    for (let index = start; index < end; index++) wanted.set(this.#names[index], index);
    if (current >= end) wanted.set(this.#current, current);

    for (const [name, row] of this.#rows) {
      if (wanted.has(name)) continue;
      row.remove();
      this.#rows.delete(name);
    }
    // Rows that stay are never moved in the document, which would take their focus.
    let next = this.#list.firstChild;
    for (const [name, index] of wanted) {
      const row = this.#rows.get(name) ?? this.#create(name);
      if (row === next) next = row.nextSibling;
      else this.#list.insertBefore(row, next);
      this.#fill(row, stations.get(name), index, index === (current < 0 ? first : current));
    }
  }

  #create(name) {
    const button = element("button", "row");
    button.ariaHasPopup = "dialog";
    button.addEventListener("click", () => this.#open(name));
    button.addEventListener("focus", () => (this.#current = name));
    button.addEventListener("animationend", () => button.classList.remove("fresh"));
    const row = element("li", "", button);
    this.#rows.set(name, row);
    return row;
  }

  #fill(row, station, index, isTabStop) {
    const button = row.firstChild;
    const place = `${index} ${this.length} ${isTabStop}`;
    if (row.place !== place) {
      row.place = place;
      row.style.setProperty("--index", index);
      row.ariaPosInSet = index + 1;
      row.ariaSetSize = this.length;
      button.tabIndex = isTabStop ? 0 : -1;
    }
    if (!station || row.station === station) return;
    if (row.station) button.classList.toggle("fresh", row.station.playing?.id !== station.playing?.id);
    row.station = station;
    rebuild(button, station, () => cells(station));
  }

  #move(event) {
    const page = Math.max(1, Math.floor(innerHeight / this.#rowHeight()) - 2);
    const steps = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page, End: Infinity, Home: -Infinity };
    if (!(event.key in steps)) return;
    event.preventDefault();
    const index = this.#names.indexOf(this.#current) + steps[event.key];
    this.#current = this.#names[Math.max(0, Math.min(this.length - 1, index))];
    this.draw();
    const button = this.#rows.get(this.#current).firstChild;
    button.focus({ preventScroll: true });
    button.scrollIntoView({ block: "nearest" });
  }

  #shift(first, names) {
    const places = new Map(names.map((name, index) => [name, index]));
    const anchor = this.#names.findIndex((name, index) => index >= first && places.has(name));
    return anchor < 0 ? 0 : places.get(this.#names[anchor]) - anchor;
  }

  #firstOnScreen() {
    return Math.floor(-this.#list.getBoundingClientRect().top / this.#rowHeight());
  }

  #rowHeight() {
    const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
    return parseFloat(getComputedStyle(this.#list).getPropertyValue("--row")) * rem;
  }
}
