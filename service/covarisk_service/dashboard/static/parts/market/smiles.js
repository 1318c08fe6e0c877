// A fitted smile against the quotes that it was fitted to.

import { desk, mayStoreMarkets } from "../../lib/desk.js";
import { count, money, percent, plain } from "../../lib/format.js";
import { link } from "../../lib/links.js";
import { Loader } from "../../lib/loader.js";
import { closeOptions } from "../../lib/shared-data.js";
import { box, chart, extent, label, legend, line, trace } from "../../ui/chart.js";
import { anchor, panel, quiet } from "../../ui/controls.js";
import { Form } from "../../ui/form.js";
import { loaded } from "../../ui/notices.js";

const HALF_QUOTE_PX = 2.5;
const LEAST_QUOTE_PX = 2; // so that a tight spread shows from under the fitted line

export function smilesPart() {
  const [list, smile] = [new Loader(), new Loader()];
  // Another close has other symbols, and another symbol other expiries.
  const form = new Form({}, (values, name) => {
    if (name === "as_of") delete values.symbol;
    if (name !== "expiry") delete values.expiry;
  });

  return () => {
    if (!desk.overview.market) return panel("Smile", null, noSurface());
    const { as_of } = form.values;
    const symbols = list.get("smiles", { as_of }).data?.symbols ?? [];
    const symbol = form.values.symbol ?? symbols[0];
    const expiries =
      (symbol && smile.get(`smiles/${encodeURIComponent(symbol)}`, { as_of }).data?.expiries) || [];
    const tools = [
      form.choice("as_of", closeOptions()),
      symbol && form.choice("symbol", symbols),
      expiries.length > 0 &&
        form.choice(
          "expiry",
          expiries.map((one) => one.expiry),
          { label: "Expiry" },
        ),
    ];
    const view = () =>
      smilePlot(symbol, expiries.find((one) => one.expiry === form.values.expiry) ?? expiries[0]);
    return panel(
      "Smile",
      tools,
      loaded(list, () => (symbol ? loaded(smile, view) : noSurface())),
    );
  };
}

const noSurface = () =>
  quiet(
    "No underlying has a surface at this close. ",
    mayStoreMarkets() && anchor("Upload option chains", link("upload", { kind: "chains" })),
  );

function smilePlot(symbol, { expiry, forward, strikes, vols, quotes }) {
  const sides = ({ bid_vol, ask_vol }) => [bid_vol ?? ask_vol, ask_vol ?? bid_vol];
  const quoted = quotes.filter((quote) => sides(quote).every(Number.isFinite));
  const draw = (x, y, edges) => [
    line("rule dashed", x(forward), edges.top, x(forward), edges.bottom),
    label("tag", x(forward) + 6, edges.top + 12, `Forward ${money(forward)}`),
    quoted.map((quote) => {
      const [at, [bid, ask]] = [x(quote.strike), sides(quote).map((vol) => y(100 * vol))];
      const title = `${plain(quote.strike)}: bid ${percent(quote.bid_vol, 2)}, ask ${percent(quote.ask_vol, 2)}`;
      return box(
        "rise quote",
        [at - HALF_QUOTE_PX, at + HALF_QUOTE_PX],
        [bid, Math.min(ask, bid - LEAST_QUOTE_PX)],
        title,
      );
    }),
    trace(
      "trace",
      strikes.map((strike, n) => [x(strike), y(100 * vols[n])]),
    ),
  ];
  return [
    chart({
      description: `Implied vols of ${symbol} for ${expiry}`,
      height: 380,
      across: { title: "Strike", range: extent([...strikes, forward]) },
      up: {
        title: "Implied vol, %",
        range: extent([...vols, ...quoted.flatMap(sides)].map((vol) => 100 * vol)),
      },
      draw,
    }),
    legend([
      ["trace", "The stored surface"],
      ["rise", "A quote, from bid to ask"],
    ]),
    quiet(
      quotes.length
        ? `${count(quotes.length, "quote")} that the fit used. Those that it dropped are not shown.`
        : "This surface has no quotes, as it was not fitted to a chain here.",
    ),
  ];
}
