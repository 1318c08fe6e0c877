// Rows of a user's file, and what became of each.

import { h } from "../lib/dom.js";
import { inScreenWords } from "../lib/words.js";
import { badge } from "../ui/controls.js";
import { WIDE, figure, table, text } from "../ui/table.js";

export const ROW_TONES = { read: "good", skipped: "idle", refused: "bad" };

export function rowTable(rows) {
  const several = rows.some((row) => row.file !== rows[0].file);
  const columns = [
    several && text("File", (row) => row.file, WIDE),
    figure("Row", (row) => row.row),
    text("Status", (row) => badge(ROW_TONES[row.status], row.status)),
    text("Read as, or why not", (row) => inScreenWords(row.detail)),
    text("In the file", (row) => h("code", {}, row.text), WIDE),
  ];
  return table("Rows", columns, rows);
}
