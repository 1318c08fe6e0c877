// The stored price histories: listing them, withdrawing them, and choosing those that a market is estimated from.

import { mayStoreMarkets } from "../../lib/desk.js";
import { plain } from "../../lib/format.js";
import { link } from "../../lib/links.js";
import { Loader } from "../../lib/loader.js";
import { anchor, panel, quiet } from "../../ui/controls.js";
import { Form, memberBox } from "../../ui/form.js";
import { loaded } from "../../ui/notices.js";
import { WIDE, buttons, figure, table, text } from "../../ui/table.js";
import { withdrawButton, withdrawnPanel } from "../withdrawal.js";
import { calibratorPart } from "./calibrator.js";

export const HISTORY_KINDS = [
  ["closes", "Closing prices"],
  ["implied_vols", "Implied vols"],
  ["curves", "Yields and spreads"],
  ["fx", "Exchange rates"],
];

export const SPAN_COLUMNS = [
  text("Symbol", (one) => one.symbol),
  text("From", (one) => one.first, WIDE),
  text("To", (one) => one.last),
  figure("Closes", (one) => plain(one.closes), WIDE),
  figure("Last", (one) => plain(Number(one.last_close.toPrecision(6)))),
];

export function historiesPart() {
  const [stored, filter, drawCalibrator] = [
    new Loader(),
    new Form({ kind: "closes", words: "" }),
    calibratorPart(),
  ];
  const chosen = new Set();
  // A symbol may hold a slash, which its routes allow.
  const asWithdrawable = (symbol) => ({
    name: symbol,
    route: `prices/${encodeURIComponent(symbol)}`,
    query: { kind: filter.values.kind },
  });

  function list({ symbols }) {
    if (!symbols.length)
      return quiet(
        "None is stored. ",
        mayStoreMarkets() && anchor("Upload histories", link("upload", { kind: "prices" })),
      );
    const wanted = filter.values.words.trim().toLowerCase();
    const box = ({ symbol }) => memberBox(chosen, symbol, { "aria-label": `Choose ${symbol}` });
    const columns = [
      mayStoreMarkets() && filter.values.kind === "closes" && text("Choose", box, "narrow"),
      ...SPAN_COLUMNS,
      mayStoreMarkets() &&
        buttons((one) => withdrawButton(asWithdrawable(one.symbol), "Later estimates leave it out.")),
    ];
    const rows = symbols.filter((one) => one.symbol.toLowerCase().includes(wanted));
    return table("Histories", columns, rows, (one) => one.symbol);
  }

  return () => {
    const { data } = stored.get("prices", { kind: filter.values.kind });
    for (const symbol of data?.withdrawn ?? []) chosen.delete(symbol);
    const tools = [
      filter.choice("kind", HISTORY_KINDS, { label: "Kind" }),
      filter.text("words", { label: "Search", type: "search" }),
    ];
    return [
      panel("Price histories", tools, loaded(stored, list)),
      mayStoreMarkets() && drawCalibrator([...chosen]),
      withdrawnPanel("Withdrawn histories", (data?.withdrawn ?? []).map(asWithdrawable), mayStoreMarkets()),
    ];
  };
}
