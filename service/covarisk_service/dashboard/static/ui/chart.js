// Axes for small SVG charts, which are drawn again at whatever width they are given.

import { h, patch, svg } from "../lib/dom.js";
import { compact } from "../lib/format.js";

const MARGIN = { top: 12, right: 14, bottom: 42, left: 62 };
const TICK_SPACING = { across: 75, up: 45 }; // pixels
const FEWEST_TICKS = 4;
const DATES_PER_TICK = 0.6; // a date is wider than a number
const THINNEST = 0.5; // pixels: a box of no size is still seen

/** The range of `values`, with a little room around it. */
export function extent(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const room = 0.05 * (high - low) || 0.05 * Math.abs(high) || 1;
  return [low - room, high + room];
}

function roundTicks([low, high], most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= most);
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
  return values.map((value) => [value, compact(value)]);
}

const scale =
  ([low, high], from, to) =>
  (value) =>
    from + ((value - low) / (high - low)) * (to - from);

export const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });
export const label = (kind, x, y, words) => svg("text", { class: kind, x, y }, words);
export const dot = (kind, cx, cy, r, title) =>
  svg("circle", { class: kind, cx, cy, r }, title && svg("title", {}, title));
export const trace = (kind, points) => svg("polyline", { class: kind, points: points.join(" ") });

export function box(kind, [x1, x2], [y1, y2], title) {
  const [width, height] = [x2 - x1, y2 - y1].map((side) => Math.max(Math.abs(side), THINNEST));
  const corner = { x: Math.min(x1, x2), y: Math.min(y1, y2) };
  return svg("rect", { class: kind, ...corner, width, height }, title && svg("title", {}, title));
}

/** An axis with a place for each close, from 0, and as many of their dates as fit. */
export function closesAxis(days) {
  const ticks = (_, most) => {
    const every = Math.ceil(days.length / (DATES_PER_TICK * most));
    return days.map((day, place) => [place, day]).filter(([place]) => place % every === 0);
  };
  return { title: "Close", range: [-0.5, days.length - 0.5], ticks };
}

/** Holds what `drawing(width)` gives, and draws it again when its width changes. */
class SizedDrawing extends HTMLElement {
  #width = 0;
  #observer = new ResizeObserver(([{ contentRect }]) => {
    this.#width = contentRect.width;
    this.takeOver(this);
  });

  connectedCallback() {
    this.#observer.observe(this);
  }

  disconnectedCallback() {
    this.#observer.disconnect();
  }

  takeOver({ drawing, style }) {
    [this.drawing, this.style.height] = [drawing, style.height];
    if (this.#width) patch(this, drawing(this.#width));
  }
}
customElements.define("sized-drawing", SizedDrawing);

/**
 * An axis is `{title, range}`, and may have `ticks(range, most)`, which gives pairs of value and label.
 * `draw(x, y, edges)` gives the marks, from the two scales and the edges of the plot in pixels.
 */
export function chart({ description, height, across, up, draw, margin }) {
  const holder = h("sized-drawing.chart");
  holder.style.height = `${height}px`;
  holder.drawing = (width) => {
    const { top, right, bottom, left } = { ...MARGIN, ...margin };
    const edges = { top, left, right: width - right, bottom: height - bottom };
    const [x, y] = [scale(across.range, left, edges.right), scale(up.range, edges.bottom, top)];
    const mostAcross = Math.max((edges.right - left) / TICK_SPACING.across, FEWEST_TICKS);
    const axes = [
      (across.ticks ?? roundTicks)(across.range, mostAcross).map(([value, words]) => [
        line("grid", x(value), top, x(value), edges.bottom),
        label("middle", x(value), edges.bottom + 16, words),
      ]),
      (up.ticks ?? roundTicks)(up.range, height / TICK_SPACING.up).map(([value, words]) => [
        line("grid", left, y(value), edges.right, y(value)),
        label("end", left - 6, y(value) + 4, words),
      ]),
      line("axis", left, edges.bottom, edges.right, edges.bottom),
      label("middle", (left + edges.right) / 2, height - 6, across.title),
      svg("g", { transform: "rotate(-90)" }, label("middle", -(top + edges.bottom) / 2, 12, up.title)),
    ];
    return svg("svg", { width, height, role: "img", "aria-label": description }, axes, draw(x, y, edges));
  };
  return holder;
}

/** Pairs of a mark's class and its meaning. */
export const legend = (entries) =>
  h(
    "ul.legend",
    {},
    entries.map(([kind, words]) => h("li", {}, h(`i.${kind}`), words)),
  );
