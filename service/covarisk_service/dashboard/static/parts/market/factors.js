// A market's prices, vols, exchange rates, curves and spreads.

import { NONE, money, percent, plain } from "../../lib/format.js";
import { WIDE, figure, table, text } from "../../ui/table.js";

export function factorTable({ underlyings, fx, curves, spreads, rate }) {
  const each = (part, row) => Object.entries(part ?? {}).flatMap(([name, terms]) => row(name, terms));
  const rows = [
    ...each(underlyings, (name, one) => ({ ...one, name, level: money(one.spot) })),
    ...each(fx, (name, one) => ({ name: `fx:${name}`, level: plain(one.spot), vol: one.vol })),
    { name: "The flat rate", level: percent(rate, 2) },
    ...each(curves, (name, { tenors, rates, vols }) =>
      tenors.map((tenor, n) => ({
        name: `rate:${name}:${plain(tenor)}`,
        level: percent(rates[n], 2),
        vol: vols?.[n],
      })),
    ),
    ...each(spreads, (name, one) => ({ name: `spread:${name}`, level: percent(one.level, 2), vol: one.vol })),
  ];
  const columns = [
    text("Factor", (row) => row.name),
    figure("Level", (row) => row.level),
    figure("Vol", (row) => (row.heston ? "Heston" : percent(row.vol))),
    rows.some((row) => row.currency) && text("Currency", (row) => row.currency ?? NONE, WIDE),
  ];
  return table("Factors", columns, rows);
}
