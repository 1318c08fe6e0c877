// Axes for small SVG charts, which are drawn again at whatever width they are given.

import { h, replace, svg } from "../lib/dom.js";
import { compact } from "../lib/format.js";

const MARGIN = { top: 12, right: 14, bottom: 42, left: 62 };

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

/**
 * An axis is `{title, range}`, and may have `ticks(range, most)`, which gives pairs of value and label.
 * `draw(x, y, box)` gives the marks, from the two scales and the edges of the plot in pixels.
 */
export function chart({ description, height, across, up, draw }) {
  const holder = h("div.chart");
  holder.style.height = `${height}px`;
  new ResizeObserver(() => {
    const width = holder.clientWidth;
    if (!width) return;
    const box = { ...MARGIN, right: width - MARGIN.right, bottom: height - MARGIN.bottom };
    const [x, y] = [scale(across.range, box.left, box.right), scale(up.range, box.bottom, box.top)];
    const axes = [
      (across.ticks ?? roundTicks)(across.range, Math.max(width / 80, 5)).map(([value, words]) => [
        line("grid", x(value), box.top, x(value), box.bottom),
        label("middle", x(value), box.bottom + 16, words),
      ]),
      roundTicks(up.range, height / 45).map(([value, words]) => [
        line("grid", box.left, y(value), box.right, y(value)),
        label("end", box.left - 6, y(value) + 4, words),
      ]),
      line("axis", box.left, box.bottom, box.right, box.bottom),
      label("middle", (box.left + box.right) / 2, height - 6, across.title),
      svg("g", { transform: "rotate(-90)" }, label("middle", -(box.top + box.bottom) / 2, 12, up.title)),
    ];
    replace(
      holder,
      svg("svg", { width, height, role: "img", "aria-label": description }, axes, draw(x, y, box)),
    );
  }).observe(holder);
  return holder;
}

/** Pairs of a mark's class and its meaning. */
export const legend = (entries) =>
  h(
    "ul.legend",
    {},
    entries.map(([kind, words]) => h("li", {}, h(`i.${kind}`), words)),
  );
