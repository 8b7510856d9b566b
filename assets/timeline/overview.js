// The frame-time plot. It shows the whole trace, and the part of it that is in view.

import { byId, duration, freshContext, themed } from "./dom.js";
import { GUTTER } from "./layout.js";
import { findingAt, timeOf, trace } from "./trace.js";
import { look, painters, view, whole } from "./view.js";

const [plot, brush] = [byId("plot"), byId("brush")];
const intervals = Float64Array.from(trace.frames.flatMap(({ interval }) => interval ?? [])).sort();
const median = intervals[(intervals.length - 1) >> 1] ?? 0;
const longest = intervals[intervals.length - 1] ?? 0;
/** One long pause must not flatten all the rest. */
const ceiling = Math.max(Math.min(longest, 6 * median), 1.5 * median, 1);

/** @param {number} time */
function plotX(time) {
  return GUTTER + ((time - whole.start) / whole.span) * (plot.clientWidth - GUTTER);
}

/** @param {MouseEvent} event */
function plotTime(event) {
  return whole.start + ((event.offsetX - GUTTER) / (plot.clientWidth - GUTTER)) * whole.span;
}

function paintPlot() {
  const context = freshContext(plot);
  const [floor, room] = [plot.clientHeight - 4, plot.clientHeight - 18];
  /** The longest frame that ends in each column. @type {Map<number, number>} */
  const columns = new Map();
  for (const { t, interval } of trace.frames) {
    const x = Math.round(plotX(t));
    if (interval !== null) columns.set(x, Math.max(columns.get(x) ?? 0, interval));
  }
  const width = Math.min(Math.max(Math.floor(plotX(median) - plotX(0)) - 2, 1), 14);
  const slow = 1.5 * Math.max(median, trace.period ?? 0);
  for (const [x, interval] of columns) {
    const height = Math.max(Math.min(interval / ceiling, 1) * room, 1);
    context.fillStyle = themed(interval > slow ? "queued" : "shown");
    context.fillRect(x - (width >> 1), floor - height, width, height);
  }
  context.font = `11px ${themed("mono")}`;
  context.fillStyle = themed("text");
  context.fillText("Frame time", 14, 18);
  context.fillStyle = themed("dim");
  context.fillText(median ? `median  ${duration(median)}` : "no frames", 14, 40);
  context.fillText(median ? `longest ${duration(longest)}` : "", 14, 56);
  for (let x = GUTTER; median && x < plot.clientWidth; x += 6) {
    context.fillRect(x, Math.round(floor - (median / ceiling) * room), 2, 1);
  }
  for (const [record, { verdict }] of findingAt) {
    context.fillStyle = themed(verdict);
    context.fill(new Path2D(`M${plotX(timeOf(record)) - 4} 2h8l-4 7z`));
  }
}

export function startOverview() {
  let painted = "";
  painters.push(() => {
    const wanted = `${plot.clientWidth} ${devicePixelRatio} ${themed("text")}`;
    if (painted !== wanted) paintPlot();
    painted = wanted;
    brush.style.left = `${plotX(view.start)}px`;
    brush.style.width = `${plotX(view.start + view.span) - plotX(view.start)}px`;
  });

  // A click moves the view there, and a drag chooses what is in it.
  let anchor = { x: 0, time: 0 };
  plot.addEventListener("pointerdown", (event) => {
    plot.setPointerCapture(event.pointerId);
    anchor = { x: event.offsetX, time: plotTime(event) };
    look(anchor.time - view.span / 2, view.span);
  });
  plot.addEventListener("pointermove", (event) => {
    if (!plot.hasPointerCapture(event.pointerId) || Math.abs(event.offsetX - anchor.x) < 4) return;
    look(Math.min(anchor.time, plotTime(event)), Math.abs(plotTime(event) - anchor.time));
  });
}
