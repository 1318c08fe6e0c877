// What a dry run made of a file, row by row.

import { h } from "../lib/dom.js";
import { NONE, count, moneyLike, percent, plain } from "../lib/format.js";
import { badge, noteList, notice, panel, quiet } from "./controls.js";
import { WIDE, figure, moneyColumn, table, text } from "./table.js";

const MOST_ROWS = 500;
const TONES = { read: "good", skipped: "idle", refused: "bad" };
const BLOCKED = 'The refused rows stop the upload. Correct the file, or tick "Go on without refused rows".';

export function uploadPreview(reply, storeButton) {
  const tally = Object.entries(TONES).map(([status, tone]) =>
    badge(reply[status] ? tone : "idle", `${plain(reply[status])} ${status}`),
  );
  const { market, symbols, marks } = reply;
  const names = market && count(Object.keys(market.underlyings).length, "underlying");
  return [
    panel(
      "Preview",
      [tally, storeButton],
      reply.blocked && notice("bad", BLOCKED),
      noteList(reply.notes),
      market && quiet(`The close of ${market.as_of}: ${names}, at a rate of ${percent(market.rate, 2)}.`),
      reply.rows.length > 0 && rowTable(reply.rows),
    ),
    symbols?.length > 0 && panel("Symbols", null, symbolTable(symbols)),
    marks?.length > 0 && panel("Our values beside the file's marks", null, markTable(marks)),
  ];
}

function capped(label, columns, rows) {
  const cut = rows.length > MOST_ROWS && quiet(`The first ${MOST_ROWS} of ${plain(rows.length)}.`);
  return [table(label, columns, rows.slice(0, MOST_ROWS)), cut];
}

function rowTable(rows) {
  const several = rows.some((row) => row.file !== rows[0].file);
  const columns = [
    figure("Row", (row) => (several ? `${row.file}, ${row.row}` : row.row)),
    text("Status", (row) => badge(TONES[row.status], row.status)),
    text("Read as, or why not", (row) => row.detail),
    text("In the file", (row) => h("code", {}, row.text), WIDE),
  ];
  return capped("Rows", columns, rows);
}

function symbolTable(symbols) {
  const columns = [
    text("Symbol", (one) => one.symbol),
    text("From", (one) => one.first, WIDE),
    text("To", (one) => one.last),
    figure("Closes", (one) => plain(one.closes)),
    moneyColumn("Last", symbols, (one) => one.last_close),
  ];
  return capped("Symbols", columns, symbols);
}

function markTable(marks) {
  const money = moneyLike(marks.map((one) => one.mark));
  const columns = [
    text("Contract", (one) => one.summary),
    figure("Mark", (one) => money(one.mark)),
    figure("Our value", (one) => money(one.unit_value)),
    figure("Implied vol", (one) => (one.vol ? percent(one.vol) : NONE)),
  ];
  return capped("Marks", columns, marks);
}
