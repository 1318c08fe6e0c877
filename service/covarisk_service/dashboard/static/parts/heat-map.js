// The CoVaR matrix, shaded by size. Each cell leads to its pair.

import { h } from "../lib/dom.js";
import { MEASURES, level, moneyLike, plain, rough } from "../lib/format.js";
import { link } from "../lib/links.js";
import { scroller } from "./table.js";

const SHADES = 6;
const MOST_WITH_ERRORS = 6; // books whose cells have room for a second line
const ERRORS = { covar: "standard_error", delta_covar: "delta_standard_error" };

/** `measure` is covar or delta_covar. */
export function heatMap(matrix, measure = "covar") {
  const [names, values, errors] = [matrix.portfolios, matrix[measure], matrix[ERRORS[measure]]];
  const pairs = values.flatMap((row, i) => row.filter((_, j) => i !== j));
  const [largest, money] = [Math.max(...pairs.map(Math.abs), 0) || 1, moneyLike(values.flat())];
  const isDense = names.length > MOST_WITH_ERRORS;
  const cell = (i, j) => {
    const [value, error] = [values[i][j], `± ${rough(errors[i][j])}`];
    const shade = `${value < 0 ? "gain" : "loss"}-${Math.round((SHADES * Math.abs(value)) / largest)}`;
    const title = `${names[i]} given ${names[j]}: ${money(value)} ${error}`;
    const href = link("pair", { portfolio: names[i], given: names[j], as_of: matrix.as_of });
    return h(
      i === j ? "td.own" : `td.${shade}`,
      {},
      h("a", { href, title }, money(value), h("small", {}, error)),
    );
  };
  const name = (scope) => (id) => h("th", { scope, title: id }, id);
  const grid = h(
    isDense ? "table.heat.dense" : "table.heat",
    {},
    h("thead", {}, h("tr", {}, h("td.corner", {}, "given →"), names.map(name("col")))),
    h(
      "tbody",
      {},
      names.map((id, i) =>
        h(
          "tr",
          {},
          name("row")(id),
          names.map((_, j) => cell(i, j)),
        ),
      ),
    ),
  );
  const meaning =
    measure === "covar"
      ? `Each row's ${level(matrix.beta)} loss when the column is at its ${level(matrix.alpha)} VaR. ` +
        "The diagonal is each book's own VaR."
      : `How much each row's ${level(matrix.beta)} loss grows as the column goes from its median ` +
        `to its ${level(matrix.alpha)} VaR.`;
  const precision = isDense
    ? `standard errors up to ${rough(Math.max(...errors.flat()))}`
    : "±\u00a0one standard error";
  const run = `${matrix.horizon_days} days, ${plain(matrix.scenarios)} Gaussian scenarios, ${precision}.`;
  return h(
    "figure",
    {},
    scroller(`${MEASURES[measure]} matrix`, grid),
    h("figcaption", {}, `${meaning} ${run}`),
  );
}
