// What can be uploaded: each kind's route, its fields, and the words for it.
//
// `isNamed` kinds take one file and a name. Only those `isForAnyTrainer` are open to a token with some books.
// `recognises(reply)` says that a dry run found files of this kind.

import { path } from "../../lib/api.js";
import { count } from "../../lib/format.js";
import { link } from "../../lib/links.js";
import { anchor } from "../../ui/controls.js";
import { HISTORY_KINDS } from "../market/histories.js";

const DETECT = ["", "Detect"];
const DATE_ORDERS = [DETECT, ["ymd", "Year first"], ["dmy", "Day first"], ["mdy", "Month first"]];
const DECIMAL_MARKS = [DETECT, ["point", "Point"], ["comma", "Comma"]];
const YIELD_UNITS = [DETECT, ["percent", "Percent"], ["decimal", "Decimal"]];
const YIELD_TYPES = [DETECT, ["par", "Par"], ["zero", "Zero"]];
const EXERCISES = [DETECT, ["european", "European"], ["american", "American"]];

export const readingFields = (form) => [
  form.choice("date_order", DATE_ORDERS),
  form.choice("decimal", DECIMAL_MARKS),
  form.text("sheet"),
];

const historyFields = (form) =>
  ({
    curves: [
      form.text("base"),
      form.choice("yield_unit", YIELD_UNITS),
      form.choice("yield_type", YIELD_TYPES),
    ],
    fx: [form.text("base"), form.text("fx_per"), form.text("fx_in")],
  })[form.values.kind] ?? form.text("symbol");

const storedMarket = ({ market, revision }) =>
  `Stored the market of ${market.as_of} as revision ${revision}. `;

export const KINDS = {
  portfolio: {
    title: "Positions",
    hint: "A broker's export, a CSV or Excel table, or JSON. It replaces the book's positions.",
    isNamed: true,
    isForAnyTrainer: true,
    route: (id) => path`portfolios/${id}/upload`,
    fields: (form) => [form.date("as_of"), form.text("currency"), form.check("by_desk")],
    recognises: (reply) => reply.read > 0,
    stored: ({ books }) => [
      `Stored ${books.map((book) => `${book.id} as revision ${book.revision}`).join(", ")}. `,
      anchor("Open the book", link("book", { id: books[0].id })),
    ],
  },
  market: {
    title: "Market",
    hint: "Market JSON, or a table of underlyings and a table of correlations, together or one by one.",
    route: () => "markets/upload",
    fields: (form) => [form.date("as_of"), form.number("rate"), form.text("base"), form.check("repair")],
    recognises: (reply) => reply.market !== null,
    stored: (reply) => [
      storedMarket(reply),
      anchor("Upload positions", link("upload", { kind: "portfolio" })),
    ],
  },
  chains: {
    title: "Option chains",
    hint: "Quotes of listed options. They give that close's market its smiles and forwards.",
    route: () => "chains/upload",
    fields: (form) => [
      form.date("as_of"),
      form.text("symbol"),
      form.choice("exercise", EXERCISES),
      form.number("rate"),
      form.check("implied_rates"),
    ],
    recognises: (reply) => reply.chains.length > 0,
    stored: (reply) => [storedMarket(reply), anchor("See the smiles", link("market", { view: "smiles" }))],
  },
  prices: {
    title: "Price histories",
    hint: "Daily closes, yields or exchange rates, in one file or many.",
    route: () => "prices/upload",
    fields: (form) => [
      form.choice("kind", HISTORY_KINDS, { label: "They hold" }),
      historyFields(form),
      form.check("replace", { label: "Replace what is stored" }),
    ],
    // A market's table or a book can pass for one day's closes, but never for a history.
    recognises: (reply) => reply.symbols.some((one) => one.closes > 1),
    stored: ({ symbols }) => [
      `Stored the histories of ${count(symbols.length, "symbol")}. `,
      anchor("Estimate a market", link("market", { view: "histories" })),
    ],
  },
  pnl: {
    title: "Profit and loss",
    hint: "The books' actual daily results, for the track record. Gains are positive.",
    isForAnyTrainer: true,
    route: () => "pnl/upload",
    fields: (form) => [form.text("portfolio", { placeholder: "If the file names none" })],
    stored: ({ changed }) => [
      `Added or corrected ${count(changed, "day")}. `,
      anchor("See the track record", link("track-record")),
    ],
  },
  scenarios: {
    title: "Scenarios",
    hint: "Your own model's returns: a column for each symbol, and a row for each scenario. Earlier revisions are kept.",
    isNamed: true,
    hasNoPreview: true,
    route: (id) => path`scenarios/${id}/upload`,
    fields: (form) => [form.number("horizon_days", { step: 1, min: 1, placeholder: 14 })],
    stored: ({ id, scenarios }) => [
      `Stored ${count(scenarios, "scenario")} as ${id}. `,
      anchor("Ask on them", link("pair")),
    ],
  },
};
