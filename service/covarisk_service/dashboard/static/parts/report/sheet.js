// One close on one sheet, fit to print.

import { seesEveryBook } from "../../lib/desk.js";
import { h } from "../../lib/dom.js";
import { SCENARIO_MODELS, count, horizon, moment, unit } from "../../lib/format.js";
import { badge, quiet, small } from "../../ui/controls.js";
import { noteList, notice, noticeStack, notices } from "../../ui/notices.js";
import { estimateColumn, table, text } from "../../ui/table.js";
import { firmTree, treeName, treeRows } from "../firm-tree.js";
import { breachNotices, limitTable, noticesByGravity } from "../limits.js";
import { matrixFigure } from "../matrix.js";
import { shocksInWords } from "../shocks.js";

const MOST_AT_FULL_SIZE = 8; // books and groups

export const statementName = ({ restatement }) => (restatement ? `Restatement ${restatement}` : "Sealed");

export function sheet(report) {
  const { as_of, market_revision, currency, books, groups, matrices, limits, sealed, notes } = report;
  const runs = new Set(
    [...matrices, ...books, ...groups, ...limits].map((one) => one.run_id).filter(Boolean),
  );
  const [grave, others] = noticesByGravity(report.notices);
  const part = (title, ...content) => [h("h3", {}, title), content];
  return h(
    books.length + groups.length > MOST_AT_FULL_SIZE ? "article.sheet.crowded" : "article.sheet",
    {},
    h(
      "header",
      {},
      h(
        "h2",
        {},
        `Risk at the close of ${as_of} `,
        sealed ? badge("info", statementName(sealed)) : badge("warn", "Draft"),
      ),
      h("span", {}, `Market revision ${market_revision}${unit(currency, ", in ")}`),
    ),
    noticeStack(
      sealed?.reason && notice("info", `Restated because: ${sealed.reason}`),
      breachNotices(limits),
      verdict(limits),
    ),
    notices(grave),
    part("Books", firmTree(report, bookDetail)),
    matrices.map((matrix) =>
      part(`CoVaR over ${horizon(matrix)}${unit(matrix.currency, ", in ")}`, matrixFigure(matrix, report)),
    ),
    Object.keys(report.stress_tests).length > 0 && part("Stress losses", stressTable(report)),
    part("Limits", limitTable(limits)),
    others.length + notes.length > 0 && part("Notices", notices(others), noteList(notes, "idle")),
    h(
      "footer",
      {},
      sealed
        ? `Sealed on ${moment(sealed.created_at)} by ${sealed.created_by}.`
        : "A draft follows what is stored, and may change.",
      ` Positive is a loss, ± one standard error.${runs.size ? ` Runs: ${[...runs].join(", ")}.` : ""}`,
    ),
  );
}

function verdict(limits) {
  const unmeasured = limits.filter((limit) => limit.breached === null).length;
  if (unmeasured) return notice("warn", `${count(unmeasured, "limit")} could not be measured.`);
  const isClear = limits.length > 0 && limits.every((limit) => !limit.breached);
  return isClear && notice("good", `No limit${seesEveryBook() ? "" : " on these books"} is breached.`);
}

function bookDetail({
  members,
  positions,
  positions_as_of,
  revision,
  version,
  left_out,
  scenario_model,
  run_id,
}) {
  if (members) return null;
  const words = [
    count(positions, "position") + (positions_as_of ? ` of ${positions_as_of}` : ""),
    left_out.length && `${count(left_out.length, "row")} left out`,
    `revision ${revision}`,
    version && `v${version}`,
    run_id && SCENARIO_MODELS[scenario_model], // else the matrix names it
  ];
  return small(words.filter(Boolean).join(", "));
}

function stressTable(report) {
  const [rows, tests] = [treeRows(report), Object.entries(report.stress_tests)];
  const column = ([name]) =>
    estimateColumn(name, rows, (row) => {
      const found = row.stress.find((one) => one.test === name);
      return [found?.loss, found?.standard_error];
    });
  return [
    table("Stress losses", [text("Book", (row) => treeName(row)), ...tests.map(column)], rows),
    quiet(tests.map(([name, test]) => `${name}: ${shocksInWords(test)}.`).join(" ")),
  ];
}
