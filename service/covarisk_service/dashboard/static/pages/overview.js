// The desk at a glance: the market, breaches, the firm's risk, the matrix and each book's model.

import { get } from "../lib/api.js";
import { desk, hasBooks, isTraining, maySetLimits } from "../lib/desk.js";
import { MEASURES, unit } from "../lib/format.js";
import { link } from "../lib/links.js";
import { changing } from "../lib/redraw.js";
import { DRAFT, presentFigures } from "../lib/shared-data.js";
import { demoNotice } from "../parts/demo.js";
import { firmTree } from "../parts/firm-tree.js";
import { firstSteps } from "../parts/first-steps.js";
import { breachNotices, limitTable, noticesByGravity } from "../parts/limits.js";
import { matrixFigure } from "../parts/matrix.js";
import { bookTable } from "../parts/overview/books.js";
import { overviewTiles } from "../parts/overview/tiles.js";
import { trainingNotices } from "../parts/training.js";
import { anchor, button, columns, heading, panel, quiet, toggle, working } from "../ui/controls.js";
import { loadFailure, notice, noticeStack, notices } from "../ui/notices.js";

let measure = "covar"; // kept between visits

export const overviewPage = () => () => [heading("Overview"), hasBooks() ? overview() : firstSteps()];

function overview() {
  const { books, groups } = desk.overview;
  const { figures, isBehind, loader } = presentFigures();
  const waiting = () => (loader.busy ? working : quiet)(pending(loader));
  const source = figures?.sealed ? "are those of the sealed sheet" : "are from before the latest change";
  const [grave, others] = noticesByGravity(figures?.notices ?? []);
  return [
    overviewTiles(desk.overview, figures),
    noticeStack(
      loadFailure(loader),
      isBehind && notice("info", `The figures ${source}. ${pending(loader)}`),
      figures && breachNotices(figures.limits),
      books.map(trainingNotices),
      demoNotice(),
    ),
    notices(grave),
    panel(
      groups.length ? "The firm" : "Risk",
      figures && `Positive is a loss${unit(figures.currency, ", in ")}`,
      figures ? firmTree(figures) : waiting(),
    ),
    columns(
      panel(
        "CoVaR matrix",
        books.some((book) => book.live) && matrixTools(loader),
        figures ? matrices(figures) : waiting(),
      ),
      panel(
        "Limits",
        maySetLimits() && anchor("Set limits", link("limits")),
        figures ? limitTable(figures.limits) : waiting(),
      ),
    ),
    notices(others),
    panel("Books", null, bookTable(books)),
  ];
}

function matrixTools(loader) {
  const recompute = () => loader.reload((signal) => get("report", { ...DRAFT, fresh: true }, signal));
  const titles = { covar: MEASURES.covar, delta_covar: MEASURES.delta_covar };
  return [
    toggle(
      titles,
      measure,
      changing((chosen) => (measure = chosen)),
    ),
    button(loader.busy ? "Computing…" : "Recompute", changing(recompute), {
      disabled: loader.busy || isTraining(),
    }),
  ];
}

function matrices(figures) {
  if (figures.matrices.length)
    return figures.matrices.map((matrix) => matrixFigure(matrix, figures, measure));
  const hasVar = figures.books.some((book) => book.var !== null);
  return quiet(hasVar ? "The matrix is missing: see the warnings." : "No book has figures.");
}

function pending(loader) {
  if (loader.busy) return "Computing from the live versions…";
  if (loader.error) return "There are no new figures: see the error above.";
  return isTraining() ? "New figures follow the training." : "Figures follow once a book is trained.";
}
