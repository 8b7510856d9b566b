// The findings, and all that is known about the selected record.

import { byId, counted, duration, firstWhere, make } from "./dom.js";
import { callAt, frameAt, indexOf, records, textOf, trace } from "./trace.js";
import { followers, jumpToFinding, select } from "./view.js";

const HINTS = [
  ["Wheel, W, S", "zoom"],
  ["Drag, A, D", "pan"],
  ["↑ ↓", "previous, next record"],
  ["N", "next finding"],
  ["/ and Enter", "search, next match"],
];

/** @param {(Node | string)[]} cells */
function tableRow(cells, className = "") {
  return make("tr", className, ...cells.map((cell) => make("td", "", cell)));
}

/** @param {import("./trace.js").Finding} finding */
function findingCard(finding) {
  const { rule, verdict, blame, count, message, advice, evidence } = finding;
  const about = make("span", "dim", `${verdict} · ${blame}${count > 1 ? ` · ${count} times` : ""}`);
  const button = make("button", "", make("b", "", rule), about, make("p", "", message));
  button.addEventListener("click", () => jumpToFinding(finding));
  const cited = evidence.map((seq) => {
    const link = make("button", "cited code", make("span", "dim", `${seq} `), textOf(indexOf(seq)));
    link.addEventListener("click", () => select(indexOf(seq)));
    return link;
  });
  return make(
    "div",
    `finding ${verdict}`,
    button,
    make("div", "more", ...cited, make("p", "dim", advice)),
  );
}

/** @param {import("./trace.js").Frame} frame */
function framePath({ number, stops, phases }) {
  const path = stops.map(({ name, seq, t }, index) => {
    const phase = phases.find(({ start, end }) => start <= t && t < end)?.phase;
    const button = make("button", `stop ${phase ?? ""}`, name);
    button.addEventListener("click", () => select(indexOf(seq)));
    return tableRow([
      button,
      index === 0 ? `at ${duration(t)}` : `+${duration(t - stops[index - 1].t)}`,
    ]);
  });
  return [make("h2", "", `Frame ${number}`), make("table", "path", ...path)];
}

/** @param {import("./trace.js").State} state */
function surfaceState({ seq, surface, rows, before }) {
  const earlier = trace.texts[before ?? rows].split("\n");
  const lines = trace.texts[rows].split("\n");
  const table = lines.map((line) =>
    tableRow(line.split("\t"), earlier.includes(line) ? "" : "changed"),
  );
  return [
    make("h2", "", `Surface ${surface} after commit ${seq}`),
    make("table", "state", ...table),
  ];
}

/** The state after the last commit up to a record. @param {number} seq */
function stateUpTo(seq) {
  const after = firstWhere(trace.states.length, (at) => trace.states[at].seq > seq);
  return after > 0 ? trace.states[after - 1] : undefined;
}

/** @param {number} index */
function showDetails(index) {
  const [call, frame] = [callAt.get(index), frameAt.get(index)];
  const state = stateUpTo(frame?.commit ?? records.seq[index]);
  const took =
    call &&
    `${call.last === null ? "Had not returned after" : "Took"} ${duration(call.end - call.start)}`;
  byId("details").replaceChildren(
    make("h2", "", `Record ${records.seq[index]}`),
    make("p", "code", textOf(index)),
    ...(took ? [make("p", "dim", took)] : []),
    ...(frame ? framePath(frame) : []),
    ...(state ? surfaceState(state) : []),
  );
}

export function startSidebar() {
  const cards = trace.findings.map(findingCard);
  byId("findings").append(
    make("h2", "", cards.length === 0 ? "No findings" : counted(cards.length, "finding")),
    make("div", "finding-list", ...cards),
    ...trace.remarks.map((remark) => make("p", "dim", remark)),
  );
  byId("details").append(
    make("p", "", "Click a frame or a commit for its path and the surface's state."),
    make("table", "", ...HINTS.map((hint) => tableRow(hint))),
  );
  followers.push(showDetails, (index) => {
    const seq = records.seq[index];
    // A finding stays open while its evidence is looked at.
    const open = trace.findings.findIndex(
      ({ evidence }, at) => evidence.includes(seq) && cards[at].classList.contains("selected"),
    );
    const own = trace.findings.findIndex((finding) => finding.seq === seq);
    cards.forEach((card, at) =>
      card.classList.toggle("selected", own < 0 ? at === open : trace.findings[at].seq === seq),
    );
    cards[own]?.scrollIntoView({ block: "nearest" });
  });
}
