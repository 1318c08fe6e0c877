// What a price history cannot tell of a symbol, typed as short lists: "AAA 2027-01-05 2; BBB 2027-02-01 3".

import { moreFields } from "../../ui/form.js";

const TERMS = {
  currencies: { label: "Foreign symbols", example: "SAP EUR" },
  futures: { label: "Futures", example: "CL" },
  splits: { label: "Splits, new for one old", example: "AAA 2027-01-05 2" },
  dividends: { label: "Dividends, by ex-date", example: "AAA 2027-02-08 0.25" },
  renames: { label: "New symbols", example: "FB META" },
};

export const symbolTermFields = (form) =>
  moreFields(
    "Currencies, futures and corporate actions; put a semicolon between entries",
    Object.entries(TERMS).map(([name, { label, example }]) =>
      form.text(name, { label, placeholder: example, class: "long" }),
    ),
  );

/** The form's values, with these lists as the API takes them. */
export function withSymbolTerms(values) {
  const lists = Object.keys(TERMS).filter((name) => values[name]);
  return { ...values, ...Object.fromEntries(lists.map((name) => [name, read(values[name], TERMS[name])])) };
}

function read(text, { label, example }) {
  const entries = text
    .split(";")
    .map((entry) => entry.trim())
    .filter(Boolean)
    .map((entry) => entry.split(/\s+/));
  const length = example.split(" ").length;
  const isSound = (words) => words.length === length && (length < 3 || Number.isFinite(Number(words[2])));
  if (!entries.every(isSound)) throw new Error(`Write each entry of “${label}” like ${example}.`);
  if (length === 1) return entries.flat();
  if (length === 2) return Object.fromEntries(entries);
  const byDate = (own) => Object.fromEntries(own.map(([, day, amount]) => [day, Number(amount)]));
  const bySymbol = Map.groupBy(entries, ([symbol]) => symbol);
  return Object.fromEntries([...bySymbol].map(([symbol, own]) => [symbol, byDate(own)]));
}
