// The desk at a glance: the market, breaches, each book's model, and the matrix.

import { get } from "../lib/api.js";
import { desk, isActive, isTraining, mayTrain } from "../lib/desk.js";
import { h, patch } from "../lib/dom.js";
import { MEASURES, NONE, age, count, daysSince, moneyLike, percent, plain } from "../lib/format.js";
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
  tile,
  warnings,
  working,
} from "../parts/controls.js";
import { firstSteps } from "../parts/first-steps.js";
import { heatMap } from "../parts/heat-map.js";
import { breachNotices, limitTable } from "../parts/limits.js";
import { WIDE, figure, table, text } from "../parts/table.js";
import { jobProgress, train, trainingNotices, validationBadge } from "../parts/training.js";

const STALE_DAYS = 4; // a long weekend
const report = new Loader(); // kept between visits
let measure = "covar";

export function overviewPage() {
  const [body, { outcome, act }] = [h("div.stack"), actions()];
  const node = h("div.stack", {}, heading("Overview"), outcome, body);
  report.changed = update;

  function update() {
    if (!node.isConnected) return;
    const { market, books, inputs } = desk.overview;
    if (!market || !books.length) return patch(body, firstSteps(act));
    const figures = report.has(inputs) || isOfThesePositions(report.data) ? report.data : null;
    // While books train, each new version would start the matrix again: wait for the last.
    if (books.some((book) => book.live) && !(figures && isTraining()))
      report.want(inputs, () => get("report"));
    const behind = figures && !report.has(inputs);
    const anyRunning = books.some((book) => book.jobs.some((job) => job.status === "running"));
    const failed = figures?.books.filter((book) => book.problem && book.version) ?? [];
    patch(
      body,
      h("div.tiles", {}, marketTile(market), limitTile(figures), modelTile(books), trainingTile(books)),
      h(
        "div.notices",
        {},
        failure(report.error),
        behind && notice("info", `The figures are from before the latest change. ${pending()}`),
        figures && breachNotices(figures.limits),
        failed.map((book) => notice("bad", `${book.portfolio} has no figures. ${book.problem}`)),
        books.map((book) => trainingNotices(book, anyRunning)),
      ),
      panel("Books", null, bookTable(books, figures, act)),
      h(
        "div.columns",
        {},
        matrixPanel(figures),
        panel("Limits", null, figures ? limitTable(figures.limits) : waiting()),
      ),
      h("div.notices", {}, figures && warnings(figures.warnings)),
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
      report.reload(inputs, () => get("report", { fresh }));
      update();
    };
    const tools = [
      h("span.switch", {}, choice("covar"), choice("delta_covar")),
      button(report.busy ? "Computing…" : fresh ? "Recompute" : "Compute now", recompute),
    ];
    const maps = figures?.matrices.map((matrix) => heatMap(matrix, measure));
    const anyLive = books.some((book) => book.live);
    return panel(
      "CoVaR matrix",
      anyLive && tools,
      maps?.length ? maps : figures ? quiet("No book has figures.") : waiting(),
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

function pending() {
  if (report.busy) return "Computing from the live versions…";
  if (report.error) return "There are no figures: see the error above.";
  return isTraining() ? "New figures follow the training." : "Figures follow once a book is trained.";
}

const waiting = () => (report.busy ? working(pending()) : quiet(pending()));

function marketTile({ as_of, underlyings, created_at }) {
  const days = daysSince(as_of);
  const old =
    days < 0 ? `dated ${count(-days, "day")} ahead` : days ? `${count(days, "day")} old` : "today's";
  const detail = `${count(underlyings, "underlying")}, stored ${age(created_at)}`;
  return tile(`Market, ${old}`, as_of, detail, days > STALE_DAYS ? "warn" : "idle");
}

function limitTile(figures) {
  if (!figures) return tile("Limit breaches", NONE, "not yet measured");
  const { limits } = figures;
  if (!limits.length) return tile("Limit breaches", NONE, "no limit is set");
  const [breached, unknown] = [true, null].map(
    (state) => limits.filter((one) => one.breached === state).length,
  );
  const detail = unknown ? `${unknown} not measured` : `the fullest is ${percent(limits[0].used, 0)} used`;
  return tile(
    "Limit breaches",
    `${breached} of ${limits.length}`,
    detail,
    breached ? "bad" : unknown ? "warn" : "idle",
  );
}

function modelTile(books) {
  const live = books.filter((book) => book.live).map((book) => book.live);
  const failed = live.filter((version) => !version.passed).length;
  const detail = failed
    ? `${failed} failed validation`
    : live.length
      ? "all passed validation"
      : "train a book";
  const tone = failed ? "bad" : live.length < books.length ? "warn" : "idle";
  return tile("Live models", `${live.length} of ${books.length}`, detail, tone);
}

function trainingTile(books) {
  const jobs = books.flatMap((book) => book.jobs).filter(isActive);
  const running = jobs.filter((job) => job.status === "running").length;
  return tile("Training", jobs.length ? `${running} running` : "Idle", `${jobs.length - running} queued`);
}

function bookTable(books, figures, act) {
  const rows = books.map((book) => ({
    ...book,
    own: figures?.books.find((one) => one.portfolio === book.id),
  }));
  const moneyColumn = (title, name, extra) => {
    const money = moneyLike(rows.map((row) => row.own?.[name]));
    return figure(title, (row) => money(row.own?.[name]), extra);
  };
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
    moneyColumn("Value", "value", WIDE),
    moneyColumn("VaR 95%", "var"),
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
