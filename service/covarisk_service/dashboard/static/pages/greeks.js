// How a book's value changes with small moves.

import { hasBooks } from "../lib/desk.js";
import { h } from "../lib/dom.js";
import { unit, withError } from "../lib/format.js";
import { Loader } from "../lib/loader.js";
import { firstSteps } from "../parts/first-steps.js";
import { Subject } from "../parts/subject.js";
import { heading, panel, quiet, small } from "../ui/controls.js";
import { loaded, notices } from "../ui/notices.js";
import { WIDE, barColumn, estimateColumn, table, text } from "../ui/table.js";

const MEANINGS =
  "Positive is a gain. Delta and gamma are for a rise of 1% in a price, or of one basis point in a rate or spread: " +
  "m such steps gain about delta × m + gamma × m² / 2. Vega is for one vol point. " +
  "They say nothing of the jump at a barrier: use a stress test for that.";

export function greeksPage(settings) {
  const [subject, run] = [new Subject("greeks", settings), new Loader()];
  return () => {
    if (!hasBooks()) return [heading("Greeks"), firstSteps()];
    return [
      heading("Greeks", subject.questionFields()),
      loaded(run.get("greeks", subject.question), greeksView, "Valuing…"),
    ];
  };
}

const greek = (title, name, rows, extra) =>
  estimateColumn(title, rows, (row) => [row[name], row[`${name}_standard_error`]], extra);

function greeksView(run) {
  const { factors, theta, theta_standard_error, currency } = run;
  const byFactor = [
    text("Factor", (row) => row.id),
    barColumn(factors, (row) => row.delta),
    greek("Delta", "delta", factors),
    greek("Gamma", "gamma", factors),
    greek("Vega", "vega", factors),
  ];
  const decay = h("strong", {}, withError(theta, theta_standard_error) + unit(currency));
  return [
    notices(run.notices),
    panel(
      "By factor",
      `At the close of ${run.as_of}${unit(currency, ", in ")}`,
      h("p.total", {}, "Theta is ", decay, " for one calendar day."),
      table("Greeks by factor", byFactor, factors),
      quiet(MEANINGS),
    ),
    panel("By position", null, positionTable(run.positions)),
  ];
}

/** A row for each factor of each position. Its name and its theta are on the first. */
function positionTable(positions) {
  const rows = positions.flatMap(({ factors, id, ...position }) =>
    (factors.length ? factors : [{}]).map((factor, place) => ({
      ...factor,
      ...(place ? {} : { ...position, name: id }),
    })),
  );
  const columns = [
    text("Position", (row) => row.summary && [row.summary, small(row.name)]),
    text("Factor", (row) => row.id),
    greek("Delta", "delta", rows),
    greek("Gamma", "gamma", rows, WIDE),
    greek("Vega", "vega", rows),
    greek("Theta", "theta", rows, WIDE),
  ];
  return table("Greeks by position", columns, rows);
}
