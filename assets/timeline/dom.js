// Small helpers. Text from a trace only ever becomes a text node.

/** @param {string} id */
export function byId(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return found;
}

/**
 * @param {string} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/** @type {Map<string, string>} */
const theme = new Map();
export const darkMode = matchMedia("(prefers-color-scheme: dark)");
darkMode.addEventListener("change", () => theme.clear());

/** The value of one of the style sheet's variables. @param {string} name */
export function themed(name) {
  const value = theme.get(name) ?? getComputedStyle(document.body).getPropertyValue(`--${name}`);
  theme.set(name, value);
  return value;
}

/** Clears a canvas, and lets it be drawn on in CSS pixels. @param {HTMLElement} element */
export function freshContext(element) {
  const context = element instanceof HTMLCanvasElement && element.getContext("2d");
  if (!context) throw new Error("this browser cannot draw on a canvas");
  const width = Math.round(element.clientWidth * devicePixelRatio);
  const height = Math.round(element.clientHeight * devicePixelRatio);
  if (element.width !== width || element.height !== height)
    Object.assign(element, { width, height });
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, element.clientWidth, element.clientHeight);
  context.textBaseline = "middle";
  return context;
}

/** A time in the unit that suits it. @param {number} ns */
export function duration(ns) {
  const size = Math.abs(ns);
  if (size >= 1e9) return `${(ns / 1e9).toFixed(2)} s`;
  return size >= 1e6 ? `${(ns / 1e6).toFixed(1)} ms` : `${Math.round(ns / 1e3)} µs`;
}

/** @param {number} number @param {string} noun */
export function counted(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

/**
 * The first index for which `reached` holds, or `length`. It must hold for all after that one.
 * @param {number} length
 * @param {(index: number) => boolean} reached
 */
export function firstWhere(length, reached) {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (reached(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}
