// One stress test's loss, by factor and by position.

import { h } from "../../lib/dom.js";
import { factorMove, money, unit, withError } from "../../lib/format.js";
import { columns, quiet } from "../../ui/controls.js";
import { notices } from "../../ui/notices.js";
import { WIDE, barColumn, bySize, estimateColumn, figure, table, text } from "../../ui/table.js";

function lossTable(label, named, losses) {
  const rows = bySize(losses, (row) => row.loss);
  const loss = estimateColumn("Loss", rows, (row) => [row.loss, row.standard_error]);
  return table(label, [...named, barColumn(rows, (row) => row.loss), loss], rows);
}

/** `words` say what the move was. */
export function stressResult(run, words) {
  const size = h("strong", {}, withError(Math.abs(run.loss), run.standard_error) + unit(run.currency));
  const byFactor = [text("Factor", (row) => row.id), figure("Move", (row) => factorMove(row.id, row.move))];
  const byPosition = [text("Position", (row) => row.summary), text("Id", (row) => row.id, WIDE)];
  const span = run.start ? ` The closes used are ${run.start} and ${run.end}.` : "";
  return [
    h(
      "p.total",
      {},
      `${run.portfolio} ${run.loss < 0 ? "gains" : "loses"} `,
      size,
      ` with ${words}. No time passes.${span}`,
    ),
    notices(run.notices),
    columns(
      h(
        "div",
        {},
        lossTable("Loss by factor", byFactor, run.factors),
        quiet(`Each factor as if it moved alone. Moving together adds ${money(run.interaction)}.`),
      ),
      h("div", {}, lossTable("Loss by position", byPosition, run.positions)),
    ),
  ];
}
