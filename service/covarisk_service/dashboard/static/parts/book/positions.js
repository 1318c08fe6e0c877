// A book's positions, with our values beside its file's marks, and the rows that the file left out.

import { path } from "../../lib/api.js";
import { desk } from "../../lib/desk.js";
import { h } from "../../lib/dom.js";
import { count, moneyLike, plain, unit, withError } from "../../lib/format.js";
import { Loader } from "../../lib/loader.js";
import { panel, quiet, small } from "../../ui/controls.js";
import { Form } from "../../ui/form.js";
import { loaded, notices } from "../../ui/notices.js";
import { WIDE, figure, moneyColumn, table, text } from "../../ui/table.js";
import { rowTable } from "../file-rows.js";

const MARKS =
  "A mark is the price in the file. Ours is in the same units: the contract's currency, and a bond's clean price.";

export function positionsPart() {
  const [values, search] = [new Loader(), new Form({ words: "" })];
  return (book) => {
    values.get(path`portfolios/${book.id}/values`, {}, [book.revision, desk.overview.market]);
    const wanted = search.values.words.trim().toLowerCase();
    const leftOut = values.data?.left_out ?? [];
    return [
      panel(
        "Positions",
        search.text("words", { label: "Search", type: "search" }),
        loaded(values, (valuation) => valued(valuation, book, wanted), "Pricing…"),
      ),
      leftOut.length > 0 &&
        panel(
          "Rows left out",
          `${count(leftOut.length, "row")} of the file, in no figure`,
          rowTable(leftOut),
        ),
    ];
  };
}

function valued(valuation, book, wanted) {
  const { as_of, positions_as_of, positions, value, standard_error, currency } = valuation;
  const rows = positions.filter((one) => `${one.id} ${one.summary}`.toLowerCase().includes(wanted));
  const hasMarks = positions.some((one) => Number.isFinite(one.mark));
  const price = moneyLike(rows.map((one) => one.mark));
  const columns = [
    text("Id", (one) => one.id, WIDE),
    text("Contract", (one) => one.summary),
    figure("Quantity", (one) => plain(one.quantity)),
    hasMarks &&
      figure("Mark", (one) => [
        price(one.mark),
        Number.isFinite(one.quoted_value) && small(`ours ${price(one.quoted_value)}`),
      ]),
    moneyColumn("Unit value", rows, (one) => one.unit_value, WIDE),
    moneyColumn("Value", rows, (one) => one.value),
  ];
  const worth = h("strong", {}, withError(value, standard_error) + unit(currency));
  const dated = book.is_dated ? "Positions of" : "Undated positions, held from";
  return [
    h(
      "p.total",
      {},
      value !== null && ["Worth ", worth, ` at the close of ${as_of}. `],
      positions_as_of ? `${dated} ${positions_as_of}.` : "Undated positions.",
    ),
    notices(valuation.notices),
    rows.length
      ? table("Positions", columns, rows)
      : quiet(wanted ? "No position matches." : "The book is empty."),
    hasMarks && quiet(MARKS),
  ];
}
