// Who holds a pair's CoVaR: by member, position, underlying or class of factor.

import { NONE, capitalised, estimate, factorMove, plain } from "../../lib/format.js";
import { changing } from "../../lib/redraw.js";
import { quiet, toggle } from "../../ui/controls.js";
import { WIDE, barColumn, bySize, estimateColumn, figure, table, text } from "../../ui/table.js";

const LARGEST = 8;
const SPLITS = {
  members: { title: "Members", named: [text("Member", (row) => row.id)] },
  positions: {
    title: "Positions",
    named: [text("Position", (row) => row.summary), text("Id", (row) => row.id, WIDE)],
  },
  underlyings: {
    title: "Underlyings",
    named: [
      text("Underlying", (row) => row.id),
      figure("Move", (row) => (row.move ? factorMove(row.id, row.move) : NONE)),
    ],
  },
  classes: {
    title: "Classes",
    named: [text("Class", (row) => (row.id === "fx" ? "FX" : capitalised(row.id)))],
  },
};

export function contributionsPart() {
  let chosen;
  return (run, { covar }) => {
    const offered = Object.keys(SPLITS).filter((name) => run[name]?.length);
    if (!offered.length) return quiet("The book is empty.");
    chosen ??= offered[0];
    const titles = Object.fromEntries(offered.map((name) => [name, SPLITS[name].title]));
    const total = estimate(covar.value, covar.standard_error);
    return [
      toggle(
        titles,
        chosen,
        changing((name) => (chosen = name)),
      ),
      largest(SPLITS[chosen], addingUpTo(covar, run[chosen])),
      quiet(
        `Mean losses where both books are at their quantiles. They add up to the CoVaR above, ${total}: ` +
          "they come from further scenarios, and share the gap to it by their sizes.",
      ),
    ];
  };
}

/** As the report does with members' shares, so that the page has one CoVaR and not two that nearly agree. */
function addingUpTo(covar, rows) {
  const sum = (amount) => rows.reduce((soFar, row) => soFar + amount(row.contribution), 0);
  const [gap, size] = [covar.value - sum(Number), sum(Math.abs) || 1];
  return rows.map((row) => {
    const share = Math.abs(row.contribution) / size;
    // A row that takes a share of that CoVaR is known no better than that share.
    const standard_error = Math.max(row.standard_error, share * covar.standard_error);
    return { ...row, contribution: row.contribution + share * gap, standard_error };
  });
}

function largest({ title, named }, rows) {
  const sorted = bySize(rows, (row) => row.contribution);
  const [top, rest] = [sorted.slice(0, LARGEST), sorted.slice(LARGEST)];
  const columns = [
    ...named,
    barColumn(top, (row) => row.contribution),
    estimateColumn("Loss", top, (row) => [row.contribution, row.standard_error]),
  ];
  const others = rest.reduce((sum, row) => sum + row.contribution, 0);
  const error = Math.sqrt(rest.reduce((sum, row) => sum + row.standard_error ** 2, 0));
  return [
    table(title, columns, top),
    rest.length > 0 && quiet(`The other ${plain(rest.length)}: ${estimate(others, error)}.`),
  ];
}
