// A move of the market: its fields, what the API takes for them, and the words for it.

import { BASIS_POINTS, factorMove, shift } from "../lib/format.js";

const EVERY = "*";
const ANY_CURRENCY = "USD"; // what the service takes a market with no currency to be in

export const underlyingOptions = (market) => [[EVERY, "All underlyings"], ...Object.keys(market.underlyings)];

export const shockFields = (form, market) => [
  form.choice("moved", underlyingOptions(market), { label: "Move" }),
  form.number("spot", { label: "Price, %" }),
  form.number("vol", { label: "Vol, % of itself" }),
  Object.values(market.underlyings).some((one) => one.surface) &&
    form.number("skew", { label: "Skew, % of itself" }),
  form.number("rates", { label: "All rates, bp" }),
  Object.keys(market.spreads ?? {}).length > 0 && form.number("spreads", { label: "Credit spreads, bp" }),
  Object.keys(market.fx ?? {}).length > 0 && form.number("fx", { label: "Currencies, %" }),
  form.check("propagate", { label: "The rest follows" }),
];

export function shocksOf({ moved = EVERY, spot, vol, skew, rates, spreads, fx, propagate = false }, market) {
  const each = (names, size) => Object.fromEntries(size ? names.map((name) => [name, size]) : []);
  const foreign = Object.keys(market.fx ?? {}).map((currency) => `fx:${currency}`);
  const currencies = [market.currency ?? ANY_CURRENCY, ...Object.keys(market.curves ?? {})];
  return {
    spot_shocks: { ...each([moved], spot / 100), ...each(foreign, fx / 100) },
    vol_shocks: each([moved], vol / 100),
    skew_shocks: each([moved], skew / 100),
    rate_shocks: each(currencies, rates / BASIS_POINTS),
    spread_shocks: each(Object.keys(market.spreads ?? {}), spreads / BASIS_POINTS),
    propagate,
  };
}

export function shocksInWords(test) {
  const moves = (shocks, noun, size) =>
    Object.entries(shocks ?? {}).map(
      ([name, move]) => `${name === EVERY ? `${noun}s` : `${name} ${noun}`} ${size(move)}`,
    );
  const inBasisPoints = (move) => factorMove("rate", move);
  const words = [
    test.start && `what happened from ${test.start} to ${test.end}`,
    test.grid && "the worst cell of a grid",
    ...moves(test.spot_shocks, "price", shift),
    ...moves(test.vol_shocks, "vol", shift),
    ...moves(test.skew_shocks, "skew", shift),
    ...moves(test.rate_shocks, "rates", inBasisPoints),
    ...moves(test.spread_shocks, "spread", inBasisPoints),
    test.propagate && "the rest follows",
  ];
  return words.filter(Boolean).join(", ") || "no move";
}
