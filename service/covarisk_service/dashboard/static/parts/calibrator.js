// Estimating a market from the stored price histories.

import { call } from "../lib/api.js";
import { h, replace } from "../lib/dom.js";
import { percent } from "../lib/format.js";
import { link } from "../lib/links.js";
import { actions, field, form, noteList, numberInput, panel, submit } from "./controls.js";
import { figure, moneyColumn, table, text } from "./table.js";

/** `clear` takes away its last outcome, as new histories make that stale. */
export function calibratorPanel() {
  const { outcome, act } = actions();
  const estimate = h("div.stack");

  async function calibrate({ as_of, rate }) {
    replace(estimate);
    const json = { as_of, rate: rate && Number(rate) };
    const { market, revision, notes } = await call("POST", "markets/calibrate", { json });
    replace(estimate, noteList(notes), underlyingTable(market.underlyings));
    const next = h("a", { href: link("upload", { kind: "portfolio" }) }, "Upload positions");
    return [`Stored the market of ${market.as_of} as revision ${revision}. `, next];
  }

  const settings = form(
    (values) => act(() => calibrate(values)),
    field("Date, if not the last", h("input", { name: "as_of", type: "date" })),
    field("Rate, as a decimal", numberInput("rate")),
    submit("Estimate and store"),
  );
  return {
    node: panel("A market from the stored histories", null, settings, outcome, estimate),
    clear: () => [outcome, estimate].forEach((holder) => replace(holder)),
  };
}

function underlyingTable(underlyings) {
  const rows = Object.entries(underlyings).map(([symbol, one]) => ({ symbol, ...one }));
  const columns = [
    text("Symbol", (row) => row.symbol),
    moneyColumn("Spot", rows, (row) => row.spot),
    figure("Vol", (row) => percent(row.vol)),
  ];
  return table("Underlyings", columns, rows);
}
