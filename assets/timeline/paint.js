// Draws the lanes. The work depends on the window's width, not on the number of records.

import { firstWhere, freshContext, themed } from "./dom.js";
import { GUTTER, RULER, itemFrom, rowOfLane, rows } from "./layout.js";
import { callAt, findingAt, frameAt, records, timeOf, trace } from "./trace.js";
import { view } from "./view.js";

/** @typedef {import("./layout.js").Row} Row @typedef {import("./layout.js").Item} Item */

const TICK_COLOURS = { requests: "request", events: "event", refreshes: "note", notes: "note" };
/** Ticks that are closer than this share one label. */
const CLUSTER = 14;

export class Painter {
  /** @param {HTMLElement} canvas @param {number} scrolled */
  constructor(canvas, scrolled) {
    this.context = freshContext(canvas);
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    this.scrolled = scrolled;
    this.perPixel = view.span / Math.max(this.width - GUTTER, 1);
    this.context.font = `11px ${themed("mono")}`;
    this.letter = this.context.measureText("m").width;
  }

  paint() {
    const shown = rows.filter(
      (row) => this.y(row) + row.height > RULER && this.y(row) < this.height,
    );
    this.refreshLines();
    for (const row of shown) {
      if (row.kind === "calls" || row.kind === "frames") this.bars(row);
      else if (row.kind !== "heading") this.ticks(row, TICK_COLOURS[row.kind]);
    }
    this.matches();
    for (const row of shown) this.title(row);
    this.ruler();
    this.markers();
  }

  /** Far outside the canvas, a float would lose the part that is inside. @param {number} time */
  x(time) {
    return Math.min(Math.max(GUTTER + (time - view.start) / this.perPixel, -10), this.width + 10);
  }

  /** @param {Row} row */
  y(row) {
    return row.top - this.scrolled;
  }

  /** @param {string} colour @param {number} x @param {number} y @param {number} width @param {number} height */
  box(colour, x, y, width, height) {
    this.context.fillStyle = themed(colour);
    this.context.fillRect(x, y, width, height);
  }

  /** Writes as much of a text as fits. @param {string} colour @param {string} text @param {number} x @param {number} y @param {number} room */
  label(colour, text, x, y, room) {
    const letters = Math.floor(room / this.letter);
    if (letters < Math.min(text.length, 5)) return;
    this.context.fillStyle = themed(colour);
    this.context.fillText(text.length > letters ? `${text.slice(0, letters - 1)}…` : text, x, y);
  }

  /** The indexes of a row's items in view, but only one for each pixel. @param {Row} row */
  visible(row) {
    const found = [];
    let index = itemFrom(row, view.start);
    while (index < row.items.length && row.items[index].start <= view.start + view.span) {
      found.push(index);
      index = Math.max(index + 1, itemFrom(row, row.items[index].start + this.perPixel));
    }
    return found;
  }

  refreshLines() {
    const row = rows.find(({ kind }) => kind === "refreshes");
    if (!row || (trace.period ?? 0) < 12 * this.perPixel) return;
    for (const index of this.visible(row)) {
      this.box("rule", Math.round(this.x(row.items[index].start)), RULER, 1, this.height);
    }
  }

  /** @param {Row} row */
  bars(row) {
    const [y, height] = [this.y(row) + 3, row.height - (row.kind === "calls" ? 6 : 4)];
    const [selectedCall, selectedFrame] = [callAt.get(view.selected), frameAt.get(view.selected)];
    for (const index of this.visible(row)) {
      const { start, end, call, frame } = row.items[index];
      const phases = frame?.phases ?? [{ phase: call?.failed ? "discarded" : "call", start, end }];
      const [left, right] = [this.x(start), this.x(end)];
      const last = right - (right - left > 4 ? 1 : 0);
      for (const phase of phases) {
        const from = this.x(phase.start);
        this.box(
          phase.phase,
          from,
          y,
          Math.max(Math.min(this.x(phase.end), last) - from, 1),
          height,
        );
      }
      const [from, middle] = [Math.max(left, GUTTER) + 4, y + height / 2 + 0.5];
      const text = call?.name.replace(/^vk(GetPhysicalDevice)?|KHR$/g, "") ?? `${frame?.number}`;
      const room = Math.min(right, this.width) - from - 3;
      const after = this.x(row.items[index + 1]?.start ?? Infinity) - right - 8;
      if (frame || room >= Math.min(after, text.length * this.letter))
        this.label("ink", text, from, middle, room);
      else this.label("call-text", text, right + 5, middle, after);
      if (call ? call === selectedCall : frame === selectedFrame) {
        this.context.strokeStyle = themed("text");
        this.context.lineWidth = 1.5;
        this.context.strokeRect(left, y, Math.max(last - left, 1), height);
      }
    }
  }

  /** @param {Row} row @param {string} colour */
  ticks(row, colour) {
    const [y, indexes] = [this.y(row), this.visible(row)];
    let clusterStart = indexes[0];
    indexes.forEach((index, position) => {
      const x = Math.round(this.x(row.items[index].start));
      this.box(colour, x, y + 6, 1, row.height - 12);
      const next = indexes[position + 1];
      const room = (next === undefined ? this.width : this.x(row.items[next].start)) - x;
      if (room < CLUSTER) return;
      const end = itemFrom(row, row.items[index].start + this.perPixel);
      const names = row.items
        .slice(Math.max(clusterStart, end - 40), end)
        .map(({ record }) => trace.texts[records.name[record]])
        .filter((name) => name !== "delete_id");
      this.label(colour, [...new Set(names)].join(" "), x + 5, y + row.height / 2 + 0.5, room - 9);
      clusterStart = next;
    });
  }

  matches() {
    const { matches } = view;
    /** @param {number} time */
    const from = (time) => firstWhere(matches.length, (index) => records.t[matches[index]] >= time);
    for (let index = from(view.start); index < matches.length;) {
      const record = matches[index];
      if (records.t[record] > view.start + view.span) break;
      const row = rowOfLane[records.lane[record]];
      this.box("warn", this.x(timeOf(record)) - 1.5, this.y(row) + 1, 4, 4);
      index = Math.max(index + 1, from(records.t[record] + this.perPixel));
    }
  }

  /** @param {Row} row */
  title(row) {
    const [y, heading] = [this.y(row), row.kind === "heading"];
    this.box(heading ? "panel" : "back", 0, y, heading ? this.width : GUTTER, row.height);
    const room = (heading ? this.width : GUTTER) - 18;
    this.label(heading ? "text" : "dim", row.title, 14, y + row.height / 2 + 0.5, room);
  }

  ruler() {
    this.box("back", 0, 0, this.width, RULER);
    this.box("rule", 0, RULER - 1, this.width, 1);
    const power = 10 ** Math.floor(Math.log10(this.perPixel * 110));
    const step = power * ([1, 2, 5].find((times) => times * power >= this.perPixel * 110) ?? 10);
    const [unit, name] = step >= 1e8 ? [1e9, "s"] : [1e6, "ms"];
    const digits = Math.max(0, Math.ceil(-Math.log10(step / unit) - 1e-9));
    const first = Math.max(0, Math.ceil(view.start / step) * step);
    for (let time = first; time < view.start + view.span; time += step) {
      const x = Math.round(this.x(time));
      this.box("dim", x, RULER - 7, 1, 6);
      this.label("dim", `${(time / unit).toFixed(digits)} ${name}`, x + 4, RULER - 9, 110);
    }
  }

  /** Findings, and the selection. */
  markers() {
    for (const [record, { verdict }] of findingAt) this.marker(verdict, record);
    if (view.selected >= 0)
      this.marker(findingAt.get(view.selected)?.verdict ?? "accent", view.selected);
  }

  /** @param {string} colour @param {number} record */
  marker(colour, record) {
    const [x, row] = [Math.round(this.x(timeOf(record))), rowOfLane[records.lane[record]]];
    if (x < GUTTER || x > this.width) return;
    this.context.fillStyle = themed(colour);
    this.context.fill(new Path2D(`M${x - 5} 1h11l-5.5 9z`));
    if (this.y(row) >= RULER) this.box(colour, x - 1, this.y(row) + 2, 3, row.height - 4);
    if (record === view.selected) this.box(colour, x, 4, 1, this.height);
  }
}
