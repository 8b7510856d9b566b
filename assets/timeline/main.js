// Starts the page's parts, and handles the search, the keys and links to a record.

import { byId, counted, darkMode, duration, firstWhere } from "./dom.js";
import { startLanes } from "./lanes.js";
import { startList } from "./list.js";
import { startOverview } from "./overview.js";
import { startSidebar } from "./sidebar.js";
import { findingAt, firstTime, indexOf, lastTime, recordCount, records, trace } from "./trace.js";
import {
  followers,
  jumpTo,
  jumpToFinding,
  look,
  redraw,
  select,
  view,
  whole,
  zoom,
} from "./view.js";

const search = /** @type {HTMLInputElement} */ (byId("search"));
/** @type {string[] | undefined} */
let lowerCaseTexts;

/** Finds the records that hold every word. */
function find() {
  lowerCaseTexts ??= trace.texts.map((text) => text.toLowerCase());
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  const found = lowerCaseTexts.map((text) => words.every((word) => text.includes(word)));
  view.matches =
    words.length === 0 ? [] : [...records.text.keys()].filter((at) => found[records.text[at]]);
  showMatches();
  redraw();
}

function showMatches() {
  const place = view.matches.indexOf(view.selected) + 1;
  const total = `${view.matches.length.toLocaleString("en")} found`;
  byId("matches").textContent = search.value.trim() && (place > 0 ? `${place} of ${total}` : total);
}

/** Goes to the next of some records, round and round. @param {number[]} indexes @param {boolean} back */
function jumpAmong(indexes, back) {
  const next = firstWhere(indexes.length, (at) => indexes[at] >= view.selected + (back ? 0 : 1));
  const index = indexes.at((back ? next - 1 : next) % indexes.length);
  if (index !== undefined) visit(index);
}

/** @param {number} index */
function visit(index) {
  const finding = findingAt.get(index);
  if (finding) jumpToFinding(finding);
  else jumpTo(index);
}

const findingIndexes = [...findingAt.keys()].sort((a, b) => a - b);

/** @type {Record<string, (event: KeyboardEvent) => void>} */
const KEYS = {
  w: () => zoom(0.7),
  s: () => zoom(1 / 0.7),
  a: () => look(view.start - view.span / 8, view.span),
  d: () => look(view.start + view.span / 8, view.span),
  0: () => look(whole.start, whole.span),
  arrowup: () => select(view.selected - 1),
  arrowdown: () => select(view.selected + 1),
  n: (event) => jumpAmong(findingIndexes, event.shiftKey),
  "/": () => search.select(),
};

/** @param {KeyboardEvent} event */
function onKey(event) {
  if (event.target === search) {
    if (event.key === "Enter") jumpAmong(view.matches, event.shiftKey);
    if (event.key === "Escape") search.blur();
    return;
  }
  const action = KEYS[event.key.toLowerCase()];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action(event);
}

/** Opens at the record that the address names, or else at the first failure or warning. */
function followAddress() {
  const seq = Number(location.hash.slice(1)) || trace.findings[0]?.seq;
  if (seq) visit(indexOf(seq));
}

document.title = `${trace.name} · wsitrace`;
byId("name").textContent = trace.name;
byId("facts").textContent = [
  ...trace.facts,
  duration(lastTime - firstTime),
  counted(recordCount, "record"),
  counted(trace.frames.length, "frame"),
].join(" · ");

startOverview();
startLanes();
startList();
startSidebar();
followers.push(showMatches, (index) => history.replaceState(null, "", `#${records.seq[index]}`));

search.addEventListener("input", find);
byId("zoom-in").addEventListener("click", () => zoom(0.5));
byId("zoom-out").addEventListener("click", () => zoom(2));
byId("fit").addEventListener("click", () => look(whole.start, whole.span));
addEventListener("keydown", onKey);
addEventListener("hashchange", followAddress);
addEventListener("resize", redraw);
darkMode.addEventListener("change", redraw);
redraw();
followAddress();
