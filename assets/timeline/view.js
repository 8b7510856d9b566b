// What the user is looking at. Every change is followed by one redraw.

import { firstTime, indexOf, lastTime, recordCount, timeOf, trace } from "./trace.js";

const NARROWEST = 2e3;
const margin = Math.max((lastTime - firstTime) / 100, NARROWEST);
export const whole = { start: firstTime - margin, span: lastTime - firstTime + 2 * margin };

export const view = {
  ...whole,
  /** The index of the selected record, or -1. */
  selected: -1,
  /** The indexes of the records that the search has found, in order. @type {number[]} */
  matches: [],
};

/** @type {(() => void)[]} */
export const painters = [];
/** Told of each selection. @type {((index: number) => void)[]} */
export const followers = [];
let due = false;

export function redraw() {
  if (due) return;
  due = true;
  requestAnimationFrame(() => {
    due = false;
    for (const paint of painters) paint();
  });
}

/** @param {number} start @param {number} span */
export function look(start, span) {
  view.span = Math.min(Math.max(span, NARROWEST), whole.span);
  view.start = Math.min(Math.max(start, whole.start), whole.start + whole.span - view.span);
  redraw();
}

/** @param {number} factor Below 1 zooms in. @param {number} [pivot] The time that stays in place. */
export function zoom(factor, pivot = defaultPivot()) {
  const span = Math.min(Math.max(view.span * factor, NARROWEST), whole.span);
  look(pivot - ((pivot - view.start) * span) / view.span, span);
}

function defaultPivot() {
  const selected = view.selected >= 0 && isInView(timeOf(view.selected));
  return selected ? timeOf(view.selected) : view.start + view.span / 2;
}

/** @param {number} time */
function isInView(time) {
  return time >= view.start && time <= view.start + view.span;
}

/** Selects a record, and brings it into view. @param {number} index */
export function select(index) {
  if (index < 0 || index >= recordCount) return;
  view.selected = index;
  if (!isInView(timeOf(index))) look(timeOf(index) - view.span / 2, view.span);
  for (const follow of followers) follow(index);
  redraw();
}

/** How much time holds a few frames. */
const CLOSE_UP = 8 * (trace.period ?? 16e6);

/** Selects a record, with a few frames around it in view. @param {number} index */
export function jumpTo(index) {
  const span = Math.min(view.span, CLOSE_UP);
  look(timeOf(index) - span / 2, span);
  select(index);
}

/** Selects a finding's record, with what led to it in view. @param {import("./trace.js").Finding} finding */
export function jumpToFinding({ seq, evidence }) {
  const at = timeOf(indexOf(seq));
  const times = evidence
    .map((cited) => timeOf(indexOf(cited)))
    .filter((t) => Math.abs(t - at) < 5 * CLOSE_UP);
  const [first, last] = [Math.min(at, ...times), Math.max(at, ...times)];
  const span = Math.max(1.5 * (last - first), CLOSE_UP / 2);
  look((first + last - span) / 2, span);
  select(indexOf(seq));
}
