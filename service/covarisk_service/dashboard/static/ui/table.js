// Tables, which are lists of columns, and the bars within them.

import { h } from "../lib/dom.js";
import { estimate, moneyLike, plain, plusMinus } from "../lib/format.js";
import { quiet, small } from "./controls.js";

const MOST_ROWS = 500; // more make every drawing slow, and nobody reads them

// A column of text, or of numbers. `cell(row)` gives its content; `extra` marks one that phones leave out.
export const text = (title, cell, extra = "") => ({ title, cell, kind: `text ${extra}` });
export const figure = (title, cell, extra = "") => ({ title, cell, kind: `number ${extra}` });
export const buttons = (cell) => text("", cell, "actions");
export const WIDE = "wide-only";

/** A column of exact amounts, with as many decimals as suit all of `rows`. */
export function moneyColumn(title, rows, amount, extra) {
  const money = moneyLike(rows.map(amount));
  return figure(title, (row) => money(amount(row)), extra);
}

/** A column of simulated amounts, each to the digits that its error supports. `pair(row)` gives both. */
export function estimateColumn(title, rows, pair, extra) {
  const exact = moneyLike(rows.map((row) => pair(row)[0]));
  const cell = (row) => {
    const [value, error] = pair(row);
    return plusMinus(error) ? [estimate(value, error), " ", small(plusMinus(error))] : exact(value);
  };
  return figure(title, cell, extra);
}

/** A bar from a zero line, on a scale that holds all of `rows`. */
export function barColumn(rows, amount) {
  const values = rows.map((row) => amount(row) ?? 0);
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  const share = (value) => `${(100 * value) / (high - low || 1)}%`;
  const cell = (row) => {
    const value = amount(row);
    if (!Number.isFinite(value)) return null;
    const bar = h(value < 0 ? "i.negative" : "i");
    Object.assign(bar.style, { marginLeft: share(Math.min(value, 0) - low), width: share(Math.abs(value)) });
    return h("span.bar", { "aria-hidden": "true" }, bar);
  };
  return text("", cell, `bars ${WIDE}`);
}

/**
 * Scrolls within itself, by keyboard too. A column that is false is left out.
 * `key(row)` tells rows apart when the table is drawn again.
 */
export function table(label, offered, rows, key = () => null) {
  const columns = offered.filter(Boolean);
  const head = columns.map(({ title, kind }) => h("th", { scope: "col", class: kind }, title));
  const cells = (row) => columns.map(({ cell, kind }) => h("td", { class: kind }, cell(row)));
  const lines = rows.slice(0, MOST_ROWS).map((row) => h("tr", { "data-key": key(row) }, cells(row)));
  return [
    scroller(label, h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, lines))),
    rows.length > MOST_ROWS && quiet(`The first ${MOST_ROWS} of ${plain(rows.length)}.`),
  ];
}

export const scroller = (label, content) =>
  h("div.scroller", { tabindex: 0, role: "group", "aria-label": label, "data-key": label }, content);

export const bySize = (rows, amount) => rows.toSorted((a, b) => Math.abs(amount(b)) - Math.abs(amount(a)));
