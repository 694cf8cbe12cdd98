// Joins the feed to the views. Events only change state; the document is drawn once a frame.

import { Detail } from "./detail.js";
import { byId, element, untrusted, oncePerFrame, setText } from "./dom.js";
import { Feed } from "./feed.js";
import { counted, folded, tickAges } from "./format.js";
import { Log, playEntry } from "./log.js";
import { Rows } from "./rows.js";
import { Summary, countStatuses, drawWorkers } from "./summary.js";

const TYPING_MS = 250;
const DEFAULTS = { view: "stations", status: "", search: "", station: "" };
const LINKS = {
  connecting: ["connecting", "Connecting", ""],
  live: ["up", "Live", ""],
  lost: ["down", "Offline", "The connection to the monitor is lost, so this may be out of date. Trying again…"],
  refused: ["down", "Signed out", "The monitor no longer accepts this browser. Open its address with the token again."],
};

/** What the user is looking at. It is kept in the address, so that it can be bookmarked. */
const place = { ...DEFAULTS };
const searchBox = byId("search");
const tabs = [...document.querySelectorAll("[data-view]")];
const searchable = new WeakMap();
let counts = null;
let listIsStale = false;
let listIsAskedFor = true;
let typing = 0;

const redraw = oncePerFrame(draw);
const rows = new Rows(byId("rows"), (station) => go({ station }));
const detail = new Detail(() => go({ station: "" }));
const summary = new Summary((status) => go({ view: "stations", status: status === place.status ? "" : status }));
const plays = new Log(byId("all-plays"), "plays", (play) => playEntry(play, stationButton(play.station)));
const feed = new Feed((type, name) => {
  detail.notice(type, name);
  if (type === "play" && !place.search.trim()) byId("newer").disabled = false;
  if (type === "station" || type === "snapshot") counts = null;
  if (type === "snapshot" || place.search || (place.status && type === "station")) listIsStale = true;
  redraw();
});

function stationButton(station) {
  const button = element("button", "station", untrusted("", station));
  button.addEventListener("click", () => go({ station }));
  return button;
}

function go(changes) {
  Object.assign(place, changes);
  if (["view", "status", "search"].some((key) => key in changes)) {
    listIsAskedFor = true;
    scrollTo(0, Math.min(scrollY, byId("shares").offsetTop));
    if (place.view === "history" && "view" in changes) plays.clear();
  }
  // Browsers limit how often the address may change, and the database need not see every keystroke.
  clearTimeout(typing);
  if ("search" in changes && !("view" in changes)) typing = setTimeout(() => settle(true), TYPING_MS);
  else settle("view" in changes);
  redraw();
}

function settle(searchAgain) {
  const hash = new URLSearchParams(Object.entries(place).filter(([key, value]) => value !== DEFAULTS[key]));
  history.replaceState(null, "", hash.size ? `#${hash}` : location.pathname);
  if (searchAgain && place.view === "history") showHistory();
}

function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  const asked = Object.fromEntries(Object.entries(DEFAULTS).map(([key, value]) => [key, given.get(key) ?? value]));
  searchBox.value = asked.search;
  go(asked);
}

function showHistory() {
  const search = place.search.trim();
  byId("newer").hidden = Boolean(search);
  byId("newer").disabled = true;
  plays.show({ ...(search && { search }), limit: 50 }, search ? "No play matches." : "Nothing has played yet.");
}

function searchText(station) {
  if (!searchable.has(station)) {
    const { artist, title, album, text } = station.playing ?? {};
    const parts = [station.name, station.worker, artist, title, album, text];
    searchable.set(station, folded(parts.join("\n")));
  }
  return searchable.get(station);
}

function matchingNames(kept) {
  const words = folded(place.search).split(/\s+/).filter(Boolean);
  const matches = (station) =>
    (!place.status || station.status === place.status) && words.every((word) => searchText(station).includes(word));
  return [...feed.stations.values()].filter((each) => each.name === kept || matches(each)).map(({ name }) => name);
}

function drawStations() {
  if (listIsAskedFor || (listIsStale && rows.settled)) {
    // The row that has the focus, or will get it back, stays even when it no longer matches.
    rows.arrange(matchingNames(listIsAskedFor ? null : place.station || rows.focused));
    if (listIsAskedFor) setText(byId("found"), place.search || place.status ? counted(rows.length, "station") : "");
    listIsAskedFor = listIsStale = false;
  }
  rows.draw(feed.stations);
  const empty = feed.stations.size ? "No station matches." : feed.link === "live" ? "The list has no stations." : "";
  setText(byId("no-stations"), rows.length ? "" : empty);
  byId("search-history").hidden = !place.search.trim();
}

function drawLink() {
  const [status, label, notice] = LINKS[feed.link];
  byId("link").dataset.status = status;
  setText(byId("link"), label);
  for (const node of document.querySelectorAll(".notice")) setText(node, notice);
}

function draw() {
  const offered = ["stations", "history", ...(feed.workers ? ["workers"] : [])];
  const view = offered.includes(place.view) ? place.view : "stations";
  for (const tab of tabs) {
    tab.hidden = !offered.includes(tab.dataset.view);
    tab.ariaCurrent = tab.dataset.view === view;
    byId(tab.dataset.view).hidden = tab.dataset.view !== view;
  }
  searchBox.placeholder = view === "history" ? "Search past plays" : "Search stations and titles";
  counts ??= countStatuses(feed.stations);
  drawLink();
  summary.draw(counts, place.status);
  if (view === "stations") drawStations();
  if (view === "workers") drawWorkers(feed.workers, counts.unassigned);
  detail.draw(place.station, feed.stations.get(place.station));
}

for (const tab of tabs) tab.addEventListener("click", () => go({ view: tab.dataset.view }));
byId("search-history").addEventListener("click", () => go({ view: "history" }));
byId("show-unassigned").addEventListener("click", () => {
  searchBox.value = "";
  go({ view: "stations", status: "unassigned", search: "" });
});
byId("newer").addEventListener("click", showHistory);
searchBox.addEventListener("input", () =>
  go({ search: searchBox.value, ...(place.view === "workers" && { view: "stations" }) }),
);
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === searchBox || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  searchBox.focus();
});
addEventListener("scroll", redraw, { passive: true });
addEventListener("resize", redraw);
addEventListener("hashchange", readAddress);
setInterval(() => {
  tickAges();
  redraw();
}, 1000);
readAddress();
