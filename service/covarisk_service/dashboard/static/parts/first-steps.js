// What a page shows while there is nothing to show.

import { call } from "../lib/api.js";
import { desk, mayStoreMarkets } from "../lib/desk.js";
import { h } from "../lib/dom.js";
import { go, link } from "../lib/links.js";
import { badge, button, panel, quiet } from "./controls.js";

export function firstSteps(act) {
  const { market, books } = desk.overview;
  const step = (done, title, href, words) =>
    h("li", {}, h("a", { href }, title), done && badge("good", "Done"), h("p", {}, words));
  const steps = h(
    "ol.steps",
    {},
    step(market, "Upload a market", link("upload", { kind: "market" }), MARKET),
    step(books.length > 0, "Upload your books", link("upload", { kind: "portfolio" }), BOOKS),
    step(false, "Train each book", link("book"), TRAIN),
  );
  const loadDemo = async () => {
    await call("POST", "demo");
    go("overview");
  };
  const demo = [quiet(DEMO), button("Load the demo books", () => act(loadDemo), { class: "primary" })];
  return h(
    "div.columns.first-steps",
    {},
    panel("First steps", null, quiet(WHAT), steps, !mayStoreMarkets() && quiet(NOT_ALLOWED)),
    !market && mayStoreMarkets() && panel("Or look around first", null, demo),
  );
}

const WHAT = "covarisk tells what one book stands to lose when another is at its VaR. Start with the market.";
const MARKET = "One close's spots, volatilities and correlations, or price histories to estimate them from.";
const BOOKS = "A broker's export, a table or JSON. You see every row before anything is stored.";
const TRAIN = "Training fits each contract once. Answers at this close and the next few then take seconds.";
const NOT_ALLOWED = "Storing a market needs a trainer's token that is not limited to some books.";
const DEMO =
  "Two books of stocks, Asian options and barrier options on a made-up market. They are stored in this " +
  "install for good, so use a COVARISK_HOME of their own if real books are to follow.";
