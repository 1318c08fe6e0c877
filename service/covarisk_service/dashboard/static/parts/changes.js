// What storing would change, old beside new.

import { h } from "../lib/dom.js";
import { NONE, count, plain } from "../lib/format.js";
import { badge, panel, quiet } from "../ui/controls.js";
import { table, text } from "../ui/table.js";

// The dots between a market's nested fields, and not those of a symbol or a number.
const FIELD_DOTS = /\.(?=[a-z]|\d{4}-)|(?<=^(?:fx|spreads|curves|curves\.\w+))\./g;

const shown = (value) => (value === null ? NONE : typeof value === "number" ? plain(value) : String(value));

/** Whether a dry run would replace or drop something, and not only add. */
export const overwrites = ({ changes }) => changes.some((change) => change.old !== null);

/** `absent` is what to say if nothing changes. */
export function changesPanel({ changes, more_changes }, absent) {
  if (!changes.length) return absent ? panel("What will change", null, quiet(absent)) : null;
  const lost = changes.filter((change) => change.new === null).length;
  const columns = [
    text("What", (change) => change.name.replaceAll(FIELD_DOTS, " · ").replaceAll("_", " ")),
    text("Stored", (change) => shown(change.old)),
    text("New", (change) =>
      change.new === null ? badge("bad", "Lost") : h("strong", {}, shown(change.new)),
    ),
  ];
  return panel(
    "What will change",
    [lost > 0 && badge("bad", `${plain(lost)} lost`), count(changes.length + more_changes, "change")],
    table("Changes", columns, changes),
    more_changes > 0 && quiet(`${plain(more_changes)} more are not listed. What is lost comes first.`),
  );
}
