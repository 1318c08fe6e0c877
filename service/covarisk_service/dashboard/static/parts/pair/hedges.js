// Trades that would cut CoVaR, each at its best size.

import { estimate, percent, plain, plusMinus, signed } from "../../lib/format.js";
import { Loader } from "../../lib/loader.js";
import { badge, button, panel, quiet, small } from "../../ui/controls.js";
import { loaded, notices } from "../../ui/notices.js";
import { WIDE, buttons, estimateColumn, figure, table, text } from "../../ui/table.js";
import { headline } from "./headline.js";
import { whatIfPart } from "./what-if.js";

const BETS =
  "CoVaR takes the given book's loss as certain, so a bet on that loss lowers it without end. " +
  "Read the plain VaR beside it: a hedge lowers both.";

export function hedgesPart(question) {
  const run = new Loader();
  let trades = []; // offered beside the underlyings
  const whatIf = whatIfPart(question, (trade) => (trades = [trade]));
  const view = (answer) => {
    const words = {
      title: `CoVaR of ${answer.portfolio} given ${answer.given}, unhedged`,
      figure: estimate(answer.covar, answer.standard_error),
      detail: `${plusMinus(answer.standard_error)}, and its plain VaR is ${estimate(answer.var, answer.standard_error)}`,
    };
    return [
      headline("Unhedged", words, answer, question),
      panel("Hedges", "The largest cut first", hedgeTable(answer, whatIf.tryTrade), notices(answer.notices)),
    ];
  };
  return () => [
    loaded(run.post("hedges", { ...question, trades }, null), view, "Searching for each trade's best size…"),
    whatIf.draw(),
  ];
}

function hedgeTable({ hedges, covar, var: plainVar, standard_error }, tryTrade) {
  if (!hedges.length)
    return quiet("Neither book feels an underlying or an exchange rate. Offer a trade below.");
  const size = ({ trade }) => `${trade.quantity < 0 ? "Sell" : "Buy"} ${plain(Math.abs(trade.quantity))}`;
  const change = (share) => signed(share, percent(share, 0));
  const columns = [
    text("Trade", (hedge) => [
      hedge.size ? `${size(hedge)} ${hedge.summary} ` : `No size of ${hedge.summary} helps`,
      hedge.at_bound && badge("warn", "A bet"),
    ]),
    estimateColumn("CoVaR", hedges, (hedge) => [hedge.covar, hedge.standard_error]),
    figure("Change", (hedge) => change(-hedge.reduction / Math.abs(covar)), WIDE),
    figure("Plain VaR", (hedge) => [
      estimate(hedge.var, Math.max(hedge.standard_error, standard_error)),
      small(change((hedge.var - plainVar) / Math.abs(plainVar))),
    ]),
    buttons(
      (hedge) =>
        hedge.size !== 0 && button("Try", () => tryTrade(hedge), { "aria-label": `Try ${hedge.id}` }),
    ),
  ];
  return [
    table("Hedges", columns, hedges, (hedge) => hedge.id),
    hedges.some((hedge) => hedge.at_bound) && quiet(BETS),
  ];
}
