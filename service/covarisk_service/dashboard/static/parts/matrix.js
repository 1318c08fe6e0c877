// A report's CoVaR matrix. Each cell leads to its pair, on the same terms.

import { desk } from "../lib/desk.js";
import { h } from "../lib/dom.js";
import { MEASURES, SCENARIO_MODELS, horizon, level, plain, rough } from "../lib/format.js";
import { link } from "../lib/links.js";
import { heatMap, isDense } from "../ui/heat-map.js";

const ERRORS = { covar: "standard_error", delta_covar: "delta_standard_error" };

/** `measure` is covar or delta_covar. */
export function matrixFigure(matrix, report, measure = "covar") {
  const [names, errors] = [matrix.portfolios, matrix[ERRORS[measure]]];
  const terms = termsOf(matrix, report);
  const cell = (row, column) => ({
    value: matrix[measure][row][column],
    error: errors[row][column],
    title: `${names[row]} given ${names[column]}`,
    href: link("pair", { portfolio: names[row], given: names[column], ...terms }),
    isUnshaded: row === column,
  });
  const meaning =
    measure === "covar"
      ? `Each row's ${level(matrix.beta)} loss when the column is at its ${level(matrix.alpha)} VaR. ` +
        "The diagonal is each book's own VaR."
      : `How much each row's ${level(matrix.beta)} loss grows as the column goes from its median ` +
        `to its ${level(matrix.alpha)} VaR.`;
  const precision = isDense(names)
    ? `standard errors up to ${rough(Math.max(...errors.flat()))}`
    : "±\u00a0one standard error";
  const scenarios = `${plain(matrix.scenarios)} scenarios (${SCENARIO_MODELS[matrix.scenario_model]})`;
  const law = matrix.law_error
    ? ` Fitting their law to a finite history adds up to ${rough(Math.max(...matrix.law_error.flat()))} to CoVaR's error.`
    : "";
  return h(
    "figure",
    {},
    heatMap({ label: `${MEASURES[measure]} matrix`, corner: "given →", across: names, down: names, cell }),
    h("figcaption", {}, `${meaning} ${horizon(matrix)}, ${scenarios}, ${precision}.${law}`),
  );
}

function termsOf({ as_of, alpha, beta, horizon_days, trading_days }, { sealed, settings }) {
  const isPresent = !sealed && as_of === desk.overview.market.as_of;
  return {
    alpha,
    beta,
    scenario_model: settings.scenario_model,
    ...(trading_days ? { trading_days } : { horizon_days }),
    as_of: isPresent ? null : as_of,
    sheet: sealed?.restatement,
  };
}
