// What a page shows while there is nothing to show.

import { desk, mayStoreMarkets } from "../lib/desk.js";
import { h } from "../lib/dom.js";
import { link } from "../lib/links.js";
import { anchor, badge, panel, quiet } from "../ui/controls.js";
import { demoOffer } from "./demo.js";

const WHAT = "covarisk tells what one book stands to lose when another is at its VaR. Start with the market.";
const MARKET = "Daily closes to estimate a market from, or one close's spots, volatilities and correlations.";
const BOOKS = "A broker's export, a table or JSON. You see every row before anything is stored.";
const TRAIN = "Training fits each contract once. Answers at this close and the next few then take seconds.";
const NOT_ALLOWED = "Storing a market needs a trainer's token that is not limited to some books.";

export function firstSteps() {
  const { market, books } = desk.overview;
  const step = (done, title, words) =>
    h("li", {}, title, " ", done && badge("good", "Done"), h("p", {}, words));
  const upload = (title, kind) => anchor(title, link("upload", { kind }));
  const steps = h(
    "ol.steps",
    {},
    step(market, [upload("Upload price histories", "prices"), " or ", upload("a market", "market")], MARKET),
    step(books.length > 0, upload("Upload your books", "portfolio"), BOOKS),
    step(false, anchor("Train each book", link("book")), TRAIN),
  );
  return h(
    "div.first-steps.columns",
    {},
    panel("First steps", null, quiet(WHAT), steps, !mayStoreMarkets() && quiet(NOT_ALLOWED)),
    !market && mayStoreMarkets() && demoOffer(),
  );
}
