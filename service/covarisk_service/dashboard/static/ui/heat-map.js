// A table of losses, shaded by size.

import { h } from "../lib/dom.js";
import { estimate, moneyLike, plusMinus } from "../lib/format.js";
import { small } from "./controls.js";
import { scroller } from "./table.js";

const SHADES = 6;
const MOST_ROOMY = 6; // columns whose cells have room for a second line
const LETTERS_ACROSS = 90; // of headings that fit side by side on paper; longer ones stand upright

export const isDense = (across) => across.length > MOST_ROOMY;

/**
 * `across` and `down` are the headings. `cell(row, column)` gives `{value, error, title}`, and
 * may give an `href`, or `isUnshaded` for a figure of another kind.
 */
export function heatMap({ label, corner, across, down, cell }) {
  const cells = down.map((_, row) => across.map((_, column) => cell(row, column)));
  const shaded = cells.flat().filter((one) => !one.isUnshaded);
  const largest = Math.max(...shaded.map((one) => Math.abs(one.value)), 0) || 1;
  const exact = moneyLike(cells.flat().map((one) => one.value));
  const draw = ({ value, error, title, href, isUnshaded }) => {
    const shade = `${value < 0 ? "gain" : "loss"}-${Math.round((SHADES * Math.abs(value)) / largest)}`;
    const spread = plusMinus(error);
    const figure = spread ? estimate(value, error) : exact(value);
    const attributes = { href, title: `${title}: ${figure} ${spread}`.trim() };
    return h(
      "td",
      { class: isUnshaded ? "own" : shade },
      h(href ? "a" : "span", attributes, figure, small(spread)),
    );
  };
  const name = (scope, words) => h("th", { scope, title: words }, h("div", {}, words));
  const longestWord = (words) => Math.max(...words.split(/[ -]/).map((word) => word.length));
  const letters = across.reduce((sum, words) => sum + longestWord(words), 0);
  const head = h(
    "tr",
    {},
    h("td.corner", {}, corner),
    across.map((words) => name("col", words)),
  );
  const lines = down.map((words, row) => h("tr", {}, name("row", words), cells[row].map(draw)));
  const classes = ["heat", isDense(across) && "dense", letters > LETTERS_ACROSS && "upright"];
  const attributes = { class: classes.filter(Boolean).join(" ") };
  return scroller(label, h("table", attributes, h("thead", {}, head), h("tbody", {}, lines)));
}
