// What a dry run made of the files, row by row, and what storing them would change.

import { NONE, count, moneyLike, percent, plain } from "../../lib/format.js";
import { LABELS } from "../../lib/words.js";
import { badge, panel, quiet } from "../../ui/controls.js";
import { noteList, notice } from "../../ui/notices.js";
import { WIDE, figure, table, text } from "../../ui/table.js";
import { changesPanel } from "../changes.js";
import { ROW_TONES, rowTable } from "../file-rows.js";
import { SPAN_COLUMNS } from "../market/histories.js";

const REFUSED = `The refused rows stop the upload. Correct the file, or tick “${LABELS.skip_unknown}”.`;

/** `replaced` is the stored book that a file of positions would take the place of, if any. */
export function uploadPreview(reply, replaced) {
  const tally = Object.entries(ROW_TONES).map(([status, tone]) =>
    badge(reply[status] ? tone : "idle", `${plain(reply[status])} ${status}`),
  );
  const { market, symbols, marks, chains, portfolio, blocked } = reply;
  const names = market && count(Object.keys(market.underlyings).length, "underlying");
  return [
    replaced && !blocked && replacement(replaced, portfolio.positions.length),
    !blocked && changesPanel(reply, replaced && "No contract's size changes."),
    panel(
      "Preview",
      tally,
      blocked && reply.refused > 0 && notice("bad", REFUSED),
      noteList(reply.notes, blocked ? "bad" : "warn"),
      market && quiet(`The close of ${market.as_of}: ${names}, at a rate of ${percent(market.rate, 2)}.`),
      reply.rows.length > 0 && rowTable(reply.rows),
    ),
    symbols?.length > 0 && panel("Symbols", null, table("Symbols", SPAN_COLUMNS, symbols)),
    marks?.length > 0 && panel("Our values beside the file's marks", null, markTable(marks)),
    chains?.length > 0 && panel("The fit", null, fitTable(chains)),
  ];
}

function replacement({ id, positions }, arriving) {
  const had = `${id} holds ${count(positions, "position")}`;
  if (!arriving) return notice("bad", `${had}, and this file would empty it.`);
  return notice("warn", `${had}, and this file's ${plain(arriving)} would take their place.`);
}

function markTable(marks) {
  const money = moneyLike(marks.map((one) => one.mark));
  const columns = [
    text("Contract", (one) => one.summary),
    figure("Mark", (one) => money(one.mark)),
    figure("Our value", (one) => money(one.unit_value)),
    figure("Implied vol", (one) => (one.vol ? percent(one.vol) : NONE)),
  ];
  return table("Marks", columns, marks);
}

function fitTable(chains) {
  const rows = chains.flatMap(({ symbol, expiries }) => expiries.map((one) => ({ symbol, ...one })));
  const dropped = (row) =>
    Object.entries(row.dropped).map(([why, quotes]) => `${quotes} ${why.replaceAll("_", " ")}`);
  const columns = [
    text("Symbol", (row) => row.symbol),
    text("Expiry", (row) => row.expiry),
    figure("Quotes used", (row) => plain(row.used)),
    figure("Repriced", (row) => percent(row.repriced, 0)),
    text("Dropped", (row) => dropped(row).join(", ") || NONE, WIDE),
  ];
  return table("The fit", columns, rows);
}
