// Plays or outages from the database, newest first, a page at a time.

import { element, untrusted, setText } from "./dom.js";
import { get } from "./feed.js";
import { age, day, duration, song, statusDot, timeOfDay } from "./format.js";

export function playEntry(play, ...more) {
  const length = element("span", "length", play.end && duration(play.start, play.end));
  return element("li", "entry", timeOfDay(play.start), song(play), ...more, length);
}

export function outageEntry({ kind, reason, start, end }) {
  const dot = statusDot(kind);
  const what = element("span", "song", dot, reason && untrusted("reason", reason));
  const length = element("span", "length", ...(end ? [duration(start, end)] : [age(start), " so far"]));
  return element("li", "entry", timeOfDay(start), what, length);
}

export class Log {
  /** Whether the user has asked for older pages, which a refresh would take away. */
  extended = false;

  #kind;
  #entry;
  #list = element("ol", "log");
  #note = element("p", "note");
  #more = element("button", "more");
  #request = null;
  #loadMore = null;
  #lastDay = null;

  /** `kind` is "plays" or "outages", and `entry` makes the element for one of them. */
  constructor(parent, kind, entry) {
    this.#kind = kind;
    this.#entry = entry;
    this.#list.role = "list";
    this.#note.role = "status";
    this.#more.addEventListener("click", () => this.#loadMore());
    parent.append(this.#list, this.#note, this.#more);
  }

  get loading() {
    return this.#request !== null;
  }

  clear() {
    this.#list.replaceChildren();
    this.#finish("Loading…");
  }

  show(filter, whenEmpty) {
    this.extended = false;
    return this.#load(`api/${this.#kind}?${new URLSearchParams(filter)}`, whenEmpty);
  }

  async #load(url, whenEmpty) {
    this.#request?.abort();
    const request = (this.#request = new AbortController());
    try {
      const page = await get(url, request.signal);
      if (!this.extended) this.#list.replaceChildren();
      for (const record of page[this.#kind]) this.#add(record);
      this.#loadMore = () => {
        this.extended = true;
        this.#load(page.next.replace(/^\//, ""), whenEmpty); // a proxy may have put us under a prefix
      };
      this.#finish(this.#list.firstChild ? "" : whenEmpty, page.next && `Earlier ${this.#kind}`);
    } catch {
      if (request.signal.aborted) return;
      this.#loadMore = () => this.#load(url, whenEmpty);
      this.#finish(`The ${this.#kind} could not be loaded.`, "Try again");
    }
    this.#request = null;
  }

  #add(record) {
    const name = day(record.start);
    if (!this.#list.firstChild) this.#lastDay = "Today";
    if (name !== this.#lastDay) this.#list.append(element("li", "day", name));
    this.#lastDay = name;
    this.#list.append(this.#entry(record));
  }

  #finish(note, action) {
    setText(this.#note, note);
    setText(this.#more, action ?? "");
    this.#more.hidden = !action;
  }
}
