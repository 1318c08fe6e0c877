import { h } from "../lib/dom.js";
import { moneyLike } from "../lib/format.js";

// A column of text, or of numbers. `cell(row)` gives its content; `extra` marks one that phones leave out.
export const text = (title, cell, extra = "") => ({ title, cell, kind: `text ${extra}` });
export const figure = (title, cell, extra = "") => ({ title, cell, kind: `number ${extra}` });
export const WIDE = "wide-only";

/** A column of amounts, with as many decimals as suit all of `rows`. */
export function moneyColumn(title, rows, amount, extra) {
  const money = moneyLike(rows.map(amount));
  return figure(title, (row) => money(amount(row)), extra);
}

/** Scrolls within itself, by keyboard too. `key(row)` tells rows apart when the table is patched. */
export function table(label, columns, rows, key = () => null) {
  const head = columns.map(({ title, kind }) => h("th", { scope: "col", class: kind }, title));
  const line = (row) =>
    h(
      "tr",
      { "data-key": key(row) },
      columns.map(({ cell, kind }) => h("td", { class: kind }, cell(row))),
    );
  return scroller(label, h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, rows.map(line))));
}

export const scroller = (label, content) =>
  h("div.scroller", { tabindex: 0, role: "group", "aria-label": label }, content);

/** A bar from a zero line, on a scale that holds all of `values`. */
export function barsLike(values) {
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  const share = (value) => `${(100 * value) / (high - low || 1)}%`;
  return (value) => {
    const bar = h(value < 0 ? "i.negative" : "i");
    Object.assign(bar.style, { marginLeft: share(Math.min(value, 0) - low), width: share(Math.abs(value)) });
    return h("span.bar", { "aria-hidden": "true" }, bar);
  };
}
