// The desk at a glance: the market, breaches, each book's model, and the matrix.

import { get } from "../lib/api.js";
import { desk, isActive, isTraining, mayTrain } from "../lib/desk.js";
import { h, patch } from "../lib/dom.js";
import { MEASURES, NONE, age, plain } from "../lib/format.js";
import { link } from "../lib/links.js";
import { Loader } from "../lib/loader.js";
import {
  actions,
  badge,
  button,
  failure,
  heading,
  notice,
  panel,
  quiet,
  warnings,
  working,
} from "../parts/controls.js";
import { firstSteps } from "../parts/first-steps.js";
import { heatMap } from "../parts/heat-map.js";
import { breachNotices, limitTable } from "../parts/limits.js";
import { WIDE, figure, moneyColumn, table, text } from "../parts/table.js";
import { tiles } from "../parts/tiles.js";
import { jobProgress, train, trainingNotices, validationBadge } from "../parts/training.js";

const report = new Loader(); // kept between visits
let measure = "covar";

export function overviewPage() {
  const body = h("div.stack");
  const { outcome, act } = actions();
  const node = h("div.stack", {}, heading("Overview"), outcome, body);
  report.changed = update;

  function update() {
    if (!node.isConnected) return;
    const { market, books, inputs } = desk.overview;
    if (!market || !books.length) return patch(body, firstSteps(act));
    const figures = report.has(inputs) || isOfThesePositions(report.data) ? report.data : null;
    // While books train, each new version would start the matrix again: wait for the last.
    if (books.some((book) => book.live) && !(figures && isTraining()))
      report.want(inputs, () => get("report", { draft: true, stress: false }));
    const behind = figures && !report.has(inputs);
    const failed = figures?.books.filter((book) => book.problem && book.version) ?? [];
    patch(
      body,
      tiles(desk.overview, figures),
      h(
        "div.notices",
        {},
        failure(report.error),
        behind && notice("info", `The figures are from before the latest change. ${pending()}`),
        figures && breachNotices(figures.limits),
        failed.map((book) => notice("bad", `${book.portfolio} has no figures. ${book.problem}`)),
        books.map(trainingNotices),
      ),
      panel("Books", null, bookTable(books, figures, act)),
      h(
        "div.columns",
        {},
        matrixPanel(figures),
        panel("Limits", null, figures ? limitTable(figures.limits) : waiting()),
      ),
      h("div.notices", {}, figures && warnings(otherThanBreaches(figures.notices))),
    );
  }

  function matrixPanel(figures) {
    const { inputs, books } = desk.overview;
    const fresh = report.has(inputs);
    const choice = (name) => {
      const choose = () => {
        measure = name;
        update();
      };
      return button(MEASURES[name], choose, { "aria-pressed": String(measure === name) });
    };
    const recompute = () => {
      report.reload(inputs, () => get("report", { fresh, draft: true, stress: false }));
      update();
    };
    const tools = [
      h("span.switch", {}, choice("covar"), choice("delta_covar")),
      button(report.busy ? "Computing…" : fresh ? "Recompute" : "Compute now", recompute),
    ];
    const maps = figures?.matrices.map((matrix) => heatMap(matrix, measure));
    const hasVar = figures?.books.some((book) => book.var !== null);
    const absent = hasVar ? "The matrix is missing: see the warnings." : "No book has figures.";
    const anyLive = books.some((book) => book.live);
    return panel(
      "CoVaR matrix",
      anyLive && tools,
      maps?.length ? maps : figures ? quiet(absent) : waiting(),
    );
  }

  return { node, update };
}

/** Whether a report is of the present market and positions, though versions or limits may have changed. */
function isOfThesePositions(figures) {
  const { market, books } = desk.overview;
  return (
    figures?.as_of === market.as_of &&
    figures.market_revision === market.revision &&
    figures.books.every((one) =>
      books.some((book) => book.id === one.portfolio && book.revision === one.revision),
    )
  );
}

const otherThanBreaches = (notices) =>
  notices.filter((one) => one.code !== "limit_breached").map((one) => one.message);

function pending() {
  if (report.busy) return "Computing from the live versions…";
  if (report.error) return "There are no figures: see the error above.";
  return isTraining() ? "New figures follow the training." : "Figures follow once a book is trained.";
}

const waiting = () => (report.busy ? working(pending()) : quiet(pending()));

function bookTable(books, figures, act) {
  const rows = books.map((book) => ({
    ...book,
    own: figures?.books.find((one) => one.portfolio === book.id),
  }));
  const training = (book) => {
    const active = book.jobs.filter(isActive);
    if (active.length) return active.map((job) => jobProgress(job, act));
    return mayTrain()
      ? button("Train", () => act(() => train(book)), { "aria-label": `Train ${book.id}` })
      : NONE;
  };
  const trained = ({ live }) => (live ? `${age(live.created_at)}, on ${live.as_of}` : NONE);
  const columns = [
    text("Book", (book) => h("a", { href: link("book", { id: book.id }) }, book.id)),
    figure("Positions", (book) => plain(book.positions), WIDE),
    moneyColumn("Value", rows, (row) => row.own?.value, WIDE),
    moneyColumn("VaR 95%", rows, (row) => row.own?.var),
    text("Live", ({ live, pinned }) =>
      live ? [`v${live.version} `, pinned && badge("info", "Pinned")] : NONE,
    ),
    text("Trained", trained, WIDE),
    text("Validation", ({ live, newest }) =>
      newest ? validationBadge(live ?? newest) : badge("idle", "Untrained"),
    ),
    text("Training", training, "actions"),
  ];
  return table("Books", columns, rows, (book) => book.id);
}
