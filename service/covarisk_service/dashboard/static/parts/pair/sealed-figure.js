// The figure of the cell that was clicked on a sealed sheet, as it stands there.

import { h } from "../../lib/dom.js";
import { unit, withError } from "../../lib/format.js";
import { link } from "../../lib/links.js";
import { Loader } from "../../lib/loader.js";
import { anchor, panel, quiet } from "../../ui/controls.js";
import { loaded } from "../../ui/notices.js";

const AGAIN =
  "What follows is a new run on that close's market, with the positions of its latest statement. " +
  "Unless they were restated, it differs from the sheet only by the two runs' errors.";

export function sealedFigurePart({ portfolio, given, as_of }, restatement) {
  const sheet = new Loader();
  const view = ({ matrices, currency }) => {
    const matrix = matrices.find((one) => [portfolio, given].every((name) => one.portfolios.includes(name)));
    if (!matrix) return quiet("That sheet has no figure for this pair.");
    const [row, column] = [portfolio, given].map((name) => matrix.portfolios.indexOf(name));
    const figure = withError(matrix.covar[row][column], matrix.standard_error[row][column]) + unit(currency);
    return [
      h("p.total", {}, `CoVaR of ${portfolio} given ${given} at ${as_of}: `, h("strong", {}, figure)),
      quiet(AGAIN),
    ];
  };
  return () =>
    panel(
      "On the sealed sheet",
      anchor("Open the sheet", link("report", { as_of, sheet: restatement })),
      loaded(sheet.get("report", { as_of, restatement }, null), view),
    );
}
