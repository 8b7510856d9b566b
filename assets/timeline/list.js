// The records as `wsitrace show` prints them. Only the rows in view exist.

import { byId, firstWhere, make } from "./dom.js";
import { findingAt, insideCall, recordCount, records, textOf, trace } from "./trace.js";
import { followers, painters, redraw, select, view } from "./view.js";

const ROW_HEIGHT = 20;
/** Browsers limit an element's height, so a long list scrolls faster than its rows. */
const MAX_HEIGHT = 8e6;
/** @type {Record<string, string>} */
const SIGNS = { request: "→", event: "←", call: "call", return: "ret", compositor: "•" };
const list = byId("records");

function rowsInView() {
  return Math.max(Math.floor(list.clientHeight / ROW_HEIGHT), 1);
}

function scrollPerRow() {
  return (
    Math.max(list.scrollHeight - list.clientHeight, 1) / Math.max(recordCount - rowsInView(), 1)
  );
}

function firstInView() {
  return Math.round(list.scrollTop / scrollPerRow());
}

/** @param {number} index */
function recordRow(index) {
  const { matches, selected } = view;
  const [kind, client] = [trace.texts[records.kind[index]], records.client[index]];
  const cells = [
    `${records.seq[index]}`,
    `${(Math.floor(records.t[index] / 1e3) / 1e3).toFixed(3)} ms`,
    client === 0 ? "" : `c${client}`,
    SIGNS[kind],
    textOf(index).slice(0, 400),
  ];
  const row = make("div", `row ${kind} ${findingAt.get(index)?.verdict ?? ""}`);
  row.append(...cells.map((text) => make("span", "", text)));
  row.classList.toggle("inside", insideCall[index] === 1);
  row.classList.toggle(
    "match",
    matches[firstWhere(matches.length, (at) => matches[at] >= index)] === index,
  );
  row.classList.toggle("selected", index === selected);
  row.addEventListener("pointerdown", () => select(index));
  return row;
}

export function startList() {
  byId("records-height").style.height = `${Math.min(recordCount * ROW_HEIGHT, MAX_HEIGHT)}px`;
  list.addEventListener("scroll", redraw);
  followers.push((index) => {
    if (index >= firstInView() && index < firstInView() + rowsInView()) return;
    list.scrollTop = (index - (rowsInView() >> 1)) * scrollPerRow();
  });
  let painted = { key: "", matches: view.matches };
  painters.push(() => {
    const first = firstInView();
    const wanted = { key: `${first} ${list.clientHeight} ${view.selected}`, matches: view.matches };
    if (painted.key === wanted.key && painted.matches === wanted.matches) return;
    painted = wanted;
    const length = Math.min(rowsInView() + 1, recordCount - first);
    byId("rows").style.maxHeight = `${list.clientHeight}px`;
    byId("rows").replaceChildren(
      ...Array.from({ length }, (_, offset) => recordRow(first + offset)),
    );
  });
}
