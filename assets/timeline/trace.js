// The trace, as protocol-traces/src/export/html.rs writes it. Times are nanoseconds from its start.

import { byId, firstWhere } from "./dom.js";

/**
 * @typedef {"calls" | "requests" | "events" | "frames" | "refreshes" | "notes"} LaneKind
 * @typedef {{group: string, title: string, kind: LaneKind}} Lane
 * @typedef {{lane: number, seq: number, last: number | null, start: number, end: number, name: string, failed: boolean, marked: boolean}} Call
 * @typedef {{name: string, seq: number, t: number}} Stop
 * @typedef {{phase: string, start: number, end: number}} Phase
 * @typedef {{lane: number, row: number, number: number, commit: number, stops: Stop[], phases: Phase[], t: number, interval: number | null}} Frame
 * @typedef {{seq: number, surface: number, rows: number, before: number | null}} State
 * @typedef {{rule: string, verdict: string, blame: string, seq: number, count: number, message: string, advice: string, evidence: number[]}} Finding
 *
 * @typedef {object} Trace
 * @property {string} name
 * @property {string[]} facts
 * @property {string[]} remarks
 * @property {number | null} period The refresh period.
 * @property {string[]} texts
 * @property {Lane[]} lanes
 * @property {Record<"seq" | "t" | "client" | "kind" | "lane" | "name" | "text", number[]>} records
 *   By column; `kind`, `name` and `text` index `texts`.
 * @property {Call[]} calls
 * @property {Frame[]} frames
 * @property {State[]} states `rows` and `before` index `texts`: lines of a name, a tab and a value.
 * @property {Finding[]} findings
 */

/** @type {Trace} */
export const trace = JSON.parse(byId("trace").textContent ?? "");
export const records = trace.records;
export const recordCount = records.seq.length;
export const firstTime = records.t[0];
export const lastTime = records.t[recordCount - 1];

/** The index of a record, or of the next one that the page has. @param {number} seq */
export function indexOf(seq) {
  return Math.min(
    firstWhere(recordCount, (index) => records.seq[index] >= seq),
    recordCount - 1,
  );
}

/** @param {number} index */
export function textOf(index) {
  return trace.texts[records.text[index]];
}

/** Calls by the index of their start and of their return. @type {Map<number, Call>} */
export const callAt = new Map();
/** Requests that were issued inside a call. */
export const insideCall = new Uint8Array(recordCount);
for (const call of trace.calls) {
  const [first, last] = [indexOf(call.seq), indexOf(call.last ?? Infinity)];
  callAt.set(first, call);
  if (call.last !== null) callAt.set(last, call);
  for (let index = first + 1; call.marked && index < last; index++) {
    const request = trace.texts[records.kind[index]] === "request";
    if (request && records.client[index] === records.client[first]) insideCall[index] = 1;
  }
}

/** Frames by the index of each record on their path. @type {Map<number, Frame>} */
export const frameAt = new Map();
for (const frame of trace.frames) {
  for (const stop of frame.stops) frameAt.set(indexOf(stop.seq), frame);
}

/** The worst finding at each record that has one. @type {Map<number, Finding>} */
export const findingAt = new Map();
for (const finding of trace.findings) {
  const index = indexOf(finding.seq);
  if (findingAt.get(index)?.verdict !== "fail") findingAt.set(index, finding);
}

/** Where a record is drawn. A call is timed by the layer, not by its mark's arrival. @param {number} index */
export function timeOf(index) {
  const call = callAt.get(index);
  if (!call) return records.t[index];
  return call.seq === records.seq[index] ? call.start : call.end;
}
