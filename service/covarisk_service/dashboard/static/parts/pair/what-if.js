// CoVaR before and after a trade, a move of the market, or both. Nothing is stored.

import { estimate, money, plusMinus, signed, unit } from "../../lib/format.js";
import { Loader } from "../../lib/loader.js";
import { changing } from "../../lib/redraw.js";
import { latestMarket } from "../../lib/shared-data.js";
import { button, panel, quiet, tile, tiles } from "../../ui/controls.js";
import { Form, submit } from "../../ui/form.js";
import { loaded, notices } from "../../ui/notices.js";
import { shockFields, shocksInWords, shocksOf } from "../shocks.js";

const OPTIONS = { european: "European option", american: "American option" };
const SIDES = [
  ["put", "Put"],
  ["call", "Call"],
];
const LISTED_LOT = 100; // shares

/** `offer(trade)` puts a trade among the hedges' candidates. */
export function whatIfPart(question, offer) {
  const form = new Form({ type: "", multiplier: LISTED_LOT });
  let picked = null; // the hedge that was last tried
  let asked = null;
  let isOffering = false; // which of the form's two buttons was pressed

  function tradeOf({ type, underlying, quantity, option, strike, expiry, multiplier }) {
    if (type === "hedge") return { ...picked.trade, quantity };
    if (type === "stock") return { type, underlying, quantity };
    return type && { type, underlying, quantity, option, strike, expiry, multiplier };
  }

  function ask(trade, shocks = {}) {
    asked = { run: new Loader(), json: { ...question, ...shocks, trades: trade ? [trade] : [] } };
  }

  function editor(market) {
    const { type } = form.values;
    const isOption = Object.hasOwn(OPTIONS, type);
    const types = [
      ["", "None"],
      picked && ["hedge", picked.summary],
      ["stock", "Shares"],
      ...Object.entries(OPTIONS),
    ];
    const submitted = (values) =>
      isOffering ? offer(tradeOf(values)) : ask(tradeOf(values), shocksOf(values, market));
    const findSize = ({ target }) => {
      isOffering = true;
      target.form.requestSubmit();
      isOffering = false;
    };
    return form.draw(
      submitted,
      form.choice("type", types.filter(Boolean), { label: "Trade" }),
      (isOption || type === "stock") &&
        form.choice("underlying", Object.keys(market.underlyings), { label: "On" }),
      isOption && [
        form.choice("option", SIDES, { label: "Put or call" }),
        form.number("strike", { label: "Strike", required: true }),
        form.date("expiry", { label: "Expiry", required: true }),
        form.number("multiplier", { label: "Shares in one", required: true }),
      ],
      type !== "" && form.number("quantity", { label: "Quantity; − sells", required: true }),
      isOption && button("Find its best size", findSize),
      shockFields(form, market),
      submit("What if"),
    );
  }

  const tryTrade = changing((hedge) => {
    picked = hedge;
    form.reset({ type: "hedge", quantity: hedge.trade.quantity });
    ask(hedge.trade);
    document.querySelector("[data-key='What if']").scrollIntoView();
  });

  const draw = () =>
    panel(
      "What if",
      "No book or market is changed",
      loaded(latestMarket(), editor),
      asked &&
        loaded(
          asked.run.post("covar", asked.json, null),
          (answer) => outcome(answer, asked.json),
          "Simulating…",
        ),
    );

  return { tryTrade, draw };
}

function outcome(answer, json) {
  const { before, after, change, value_change, currency } = answer;
  const covarTile = (name, { covar, standard_error }) =>
    tile(name, estimate(covar, standard_error), plusMinus(standard_error));
  const error = Math.max(before.standard_error, after.standard_error);
  return [
    tiles(
      covarTile("CoVaR before", before),
      covarTile("CoVaR after", after),
      tile(
        "Change in CoVaR",
        signed(change, estimate(change, error)),
        "on the same scenarios",
        change > 0 ? "warn" : "good",
      ),
      tile(
        "Change in value",
        signed(value_change, money(value_change)),
        `with the trade's own value${unit(currency, ", in ")}`,
      ),
    ),
    quiet(`The market: ${shocksInWords(json)}.`),
    notices(answer.notices),
  ];
}
