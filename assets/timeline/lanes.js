// The timeline's canvas: pointing, dragging and the wheel.

import { byId, duration } from "./dom.js";
import { GUTTER, RULER, itemFrom, rowOfLane, rows, totalHeight } from "./layout.js";
import { Painter } from "./paint.js";
import { findingAt, records, textOf, timeOf, trace } from "./trace.js";
import { followers, look, painters, redraw, select, view, zoom } from "./view.js";

/** How many pixels a click may miss by. */
const REACH = 6;
const [lanes, canvas, tip] = [byId("lanes"), byId("canvas"), byId("tip")];

function timePerPixel() {
  return view.span / (canvas.clientWidth - GUTTER);
}

/** @param {MouseEvent} event */
function timeUnder(event) {
  return view.start + (event.offsetX - GUTTER) * timePerPixel();
}

/** @param {MouseEvent} event @returns {{record: number, text: string} | undefined} */
function pointedAt(event) {
  if (event.offsetX < GUTTER) return undefined;
  const [time, reach] = [timeUnder(event), REACH * timePerPixel()];
  if (event.offsetY < RULER) {
    const found = [...findingAt].find(([record]) => Math.abs(timeOf(record) - time) <= reach);
    return found && { record: found[0], text: `${found[1].rule}: ${found[1].message}` };
  }
  const y = event.offsetY + lanes.scrollTop;
  const row = rows.find(({ top, height }) => y >= top && y < top + height);
  if (!row) return undefined;
  /** @param {import("./layout.js").Item} item */
  const distance = (item) => Math.max(item.start - time, time - item.end, 0);
  const next = itemFrom(row, time);
  const near = row.items
    .slice(Math.max(next - 1, 0), next + 1)
    .sort((a, b) => distance(a) - distance(b));
  if (near.length === 0 || distance(near[0]) > reach) return undefined;
  const { record, start, end, frame } = near[0];
  const what = frame ? `frame ${frame.number}` : textOf(record).slice(0, 300);
  return { record, text: end > start ? `${what}, ${duration(end - start)}` : what };
}

export function startLanes() {
  for (const entry of byId("legend").querySelectorAll("span")) {
    entry.hidden = !trace.frames.some(({ phases }) =>
      phases.some(({ phase }) => phase === entry.className),
    );
  }
  byId("lanes-height").style.height = `${totalHeight}px`;
  painters.push(() => {
    canvas.style.height = `${lanes.clientHeight}px`;
    new Painter(canvas, lanes.scrollTop).paint();
    byId("span").textContent = `${duration(view.span)} in view`;
  });
  followers.push((record) => {
    const { top, height } = rowOfLane[records.lane[record]];
    lanes.scrollTop = Math.min(
      Math.max(lanes.scrollTop, top + height - lanes.clientHeight),
      top - RULER,
    );
  });
  lanes.addEventListener("scroll", redraw);

  canvas.addEventListener(
    "wheel",
    (event) => {
      // Over the titles, the wheel scrolls the lanes.
      if (event.offsetX < GUTTER) return;
      event.preventDefault();
      const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30;
      const sideways = event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY);
      if (sideways)
        look(view.start + (event.deltaX || event.deltaY) * pixels * timePerPixel(), view.span);
      else zoom(Math.exp((event.deltaY * pixels) / 400), timeUnder(event));
    },
    { passive: false },
  );

  /** @type {{x: number, y: number, start: number, scrolled: number, moved: boolean} | undefined} */
  let drag;
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    drag = {
      x: event.clientX,
      y: event.clientY,
      start: view.start,
      scrolled: lanes.scrollTop,
      moved: false,
    };
  });
  canvas.addEventListener("pointermove", (event) => {
    const target = drag ? undefined : pointedAt(event);
    canvas.style.cursor = target ? "pointer" : "grab";
    showTip(target?.text, event);
    if (!drag) return;
    const [right, down] = [event.clientX - drag.x, event.clientY - drag.y];
    drag.moved ||= Math.hypot(right, down) > 3;
    lanes.scrollTop = drag.scrolled - down;
    look(drag.start - right * timePerPixel(), view.span);
  });
  canvas.addEventListener("pointerup", (event) => {
    if (drag?.moved === false) select(pointedAt(event)?.record ?? -1);
  });
  canvas.addEventListener("lostpointercapture", () => (drag = undefined));
  canvas.addEventListener("pointerleave", (event) => showTip(undefined, event));
}

/** @param {string | undefined} text @param {MouseEvent} event */
function showTip(text, event) {
  tip.hidden = text === undefined;
  tip.textContent = text ?? "";
  tip.style.left = `${Math.max(0, Math.min(event.clientX + 12, innerWidth - 540))}px`;
  tip.style.top = `${event.clientY + 16}px`;
}
