// The words for statuses, times and plays.

import { element, untrusted, setText } from "./dom.js";

export const STATUSES = {
  up: "Up",
  silence: "Silent",
  down: "Down",
  connecting: "Connecting",
  unassigned: "Unassigned",
};
const CODECS = { vorbis: "Vorbis", opus: "Opus" };
const numbers = new Intl.NumberFormat();
const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "short" });
const calendar = new Intl.DateTimeFormat(undefined, { dateStyle: "full" });
let skew = 0;

/** Ages are counted on the monitor's clock, which this device's may not match. */
export function setClock(httpDate) {
  const ahead = Date.parse(httpDate) - Date.now();
  skew = Math.abs(ahead) > 5000 ? ahead : 0;
}

export const number = (value) => numbers.format(value);
export const counted = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

export function duration(start, end) {
  const seconds = Math.max(0, Math.floor(((end ? Date.parse(end) : Date.now() + skew) - Date.parse(start)) / 1000));
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (seconds < 60) return `${seconds} s`;
  if (minutes < 60) return `${minutes} min`;
  return hours < 48 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} days`;
}

/** The time since `start`, which `tickAges` keeps current. */
export function age(start) {
  const node = element("span", "age", duration(start));
  node.dataset.start = start;
  return node;
}

export function tickAges() {
  for (const node of document.querySelectorAll(".age")) setText(node, duration(node.dataset.start));
}

export function timeOfDay(time) {
  const date = new Date(time);
  const node = element("time", "", clock.format(date));
  node.dateTime = time;
  node.title = date.toLocaleString();
  return node;
}

export function day(time) {
  const name = calendar.format(new Date(time));
  return name === calendar.format(new Date()) ? "Today" : name;
}

export function sound({ codec, bitrate }) {
  const name = codec && (CODECS[codec] ?? codec.toUpperCase());
  return [name, bitrate && `${Math.round(bitrate / 1000)} kbit/s`].filter(Boolean).join(" · ");
}

export function statusDot(status, label = STATUSES[status] ?? status) {
  const node = element("span", "dot", label);
  node.dataset.status = status;
  return node;
}

export function song(play) {
  const title = untrusted("title", play.title || play.text || "Untitled");
  return element(
    "span",
    "song",
    element("span", "line", title, play.ad && element("span", "badge", "Advert")),
    play.artist && untrusted("artist", play.artist),
  );
}

/** Text as it is compared in a search: without case and accents. */
export const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
