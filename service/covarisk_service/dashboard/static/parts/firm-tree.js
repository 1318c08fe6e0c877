// A report's groups and books as a tree, with each member's share of its group's VaR.

import { h } from "../lib/dom.js";
import { NONE, estimate, horizon, level, percent, rough, unit } from "../lib/format.js";
import { quiet, small } from "../ui/controls.js";
import { WIDE, barColumn, estimateColumn, figure, moneyColumn, table, text } from "../ui/table.js";

const INDENT_PX = 16;
const SHARES =
  "A share is a member's mean loss where its group is at its VaR, over the group's horizon. " +
  "Shares add up to that VaR, and a member that hedges the others has a negative one.";

/** Each row of the report below its group, with `depth`, and its `share` of `parent`. */
export function treeRows({ books, groups }) {
  const rows = new Map([...groups, ...books].map((row) => [row.portfolio, row]));
  const held = new Set(groups.flatMap((group) => group.members.map((member) => member.id)));
  const under = (row, depth, parent, member) => [
    { ...row, depth, parent, share: member?.var, shareError: member?.var_standard_error },
    ...(row.members ?? [])
      .filter((member) => rows.has(member.id))
      .flatMap((member) => under(rows.get(member.id), depth + 1, row, member)),
  ];
  return [...rows.values()].filter((row) => !held.has(row.portfolio)).flatMap((row) => under(row, 0));
}

export function treeName({ portfolio, depth, members }, ...details) {
  const name = h(members ? "div.group" : "div", {}, portfolio, details);
  name.style.paddingLeft = `${INDENT_PX * depth}px`;
  return name;
}

/** `detail(row)` may add a line below each name. */
export function firmTree(report, detail = () => null) {
  const [rows, { beta, trading_days }] = [treeRows(report), report.settings];
  const hasGroups = report.groups.length > 0;
  const fraction = (row) =>
    Number.isFinite(row.share) && row.parent.var ? row.share / row.parent.var : null;
  const share = (row) => {
    if (fraction(row) === null) return row.parent ? NONE : null;
    return [percent(fraction(row), 0), " ", small(estimate(row.share, row.shareError))];
  };
  const below = (row) => [row.currency !== report.currency && small(unit(row.currency, "in ")), detail(row)];
  const columns = [
    text(hasGroups ? "Group or book" : "Book", (row) => treeName(row, below(row))),
    moneyColumn("Value", rows, (row) => row.value, WIDE),
    text("Horizon", (row) => horizon({ ...row, trading_days })),
    estimateColumn(`VaR ${level(beta)}`, rows, (row) => [row.var, row.standard_error]),
    rows.some((row) => row.law_error) && figure("Law error", (row) => rough(row.law_error)),
    estimateColumn("Shortfall", rows, (row) => [row.es, row.es_standard_error], WIDE),
    hasGroups && figure("Share", share),
    hasGroups && barColumn(rows, fraction),
  ];
  return [table("Risk by book", columns, rows), hasGroups && quiet(SHARES)];
}
