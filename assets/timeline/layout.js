// The rows of the timeline, each with its items in the order of time.

import { firstWhere } from "./dom.js";
import { indexOf, recordCount, records, trace } from "./trace.js";

/**
 * @typedef {object} Item
 * @property {number} start
 * @property {number} end
 * @property {number} record The index of the record that a click selects.
 * @property {import("./trace.js").Call} [call]
 * @property {import("./trace.js").Frame} [frame]
 *
 * @typedef {object} Row
 * @property {import("./trace.js").LaneKind | "heading"} kind
 * @property {string} title
 * @property {number} top
 * @property {number} height
 * @property {Item[]} items
 */

export const GUTTER = 150;
export const RULER = 26;
const KINDS = ["calls", "requests", "events", "frames", "refreshes", "notes"];

/** Items by lane and by row within the lane. @type {Item[][][]} */
const itemsOfLane = trace.lanes.map(() => [[]]);
for (let record = 0; record < recordCount; record++) {
  const [lane, t] = [records.lane[record], records.t[record]];
  if (trace.lanes[lane].kind !== "calls") itemsOfLane[lane][0].push({ start: t, end: t, record });
}
for (const call of trace.calls) {
  itemsOfLane[call.lane][0].push({
    start: call.start,
    end: call.end,
    record: indexOf(call.seq),
    call,
  });
}
for (const frame of trace.frames) {
  const [start, end] = [frame.phases[0].start, frame.phases[frame.phases.length - 1].end];
  (itemsOfLane[frame.lane][frame.row] ??= []).push({
    start,
    end,
    record: indexOf(frame.commit),
    frame,
  });
}

/** @type {Row[]} */
export const rows = [];
/** The first row of each lane. @type {Row[]} */
export const rowOfLane = [];
export let totalHeight = RULER;

/** @param {Row["kind"]} kind @param {string} title @param {number} height @param {Item[]} items */
function addRow(kind, title, height, items) {
  const row = {
    kind,
    title,
    top: totalHeight,
    height,
    items: items.sort((a, b) => a.start - b.start),
  };
  rows.push(row);
  totalHeight += height;
  return row;
}

/** The lanes of each client, and of the compositor. @type {Map<string, number[]>} */
const groups = new Map();
trace.lanes.forEach(({ group }, lane) => groups.set(group, [...(groups.get(group) ?? []), lane]));

/** Clients that draw come first, then the compositor, then the rest. @param {number[]} lanes */
function rank(lanes) {
  const kinds = lanes.map((lane) => trace.lanes[lane].kind);
  return kinds.includes("frames") || kinds.includes("calls") ? 0 : kinds.includes("notes") ? 1 : 2;
}

const ranked = [...groups].sort(([, a], [, b]) => rank(a) - rank(b));
/** A driver opens connections only to look for devices. Beside one that draws, each gets one row. */
const minor = ranked.filter(([, lanes]) => rank(lanes) === 2 && rank(ranked[0][1]) === 0);

for (const [group, lanes] of ranked.slice(0, ranked.length - minor.length)) {
  addRow("heading", group, 22, []);
  lanes.sort((a, b) => KINDS.indexOf(trace.lanes[a].kind) - KINDS.indexOf(trace.lanes[b].kind));
  for (const lane of lanes) {
    const { kind, title } = trace.lanes[lane];
    itemsOfLane[lane].forEach((items, index) => {
      const row = addRow(kind, index === 0 ? title : "", kind === "frames" ? 20 : 26, items);
      rowOfLane[lane] ??= row;
    });
    if (kind === "frames") totalHeight += 4;
  }
}
if (minor.length > 0) addRow("heading", "Connections without frames", 22, []);
for (const [group, lanes] of minor) {
  const row = addRow(
    "requests",
    group,
    20,
    lanes.flatMap((lane) => itemsOfLane[lane][0]),
  );
  for (const lane of lanes) rowOfLane[lane] = row;
}

/** The first of a row's items that lasts until `time` or begins later. @param {Row} row @param {number} time */
export function itemFrom({ items }, time) {
  const next = firstWhere(items.length, (index) => items[index].start >= time);
  return next > 0 && items[next - 1].end >= time ? next - 1 : next;
}
