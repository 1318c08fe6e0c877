// Loading a demo into an empty install, and removing it.

import { call } from "../lib/api.js";
import { desk, maySetLimits, mayStoreMarkets } from "../lib/desk.js";
import { h } from "../lib/dom.js";
import { go } from "../lib/links.js";
import { actionButton } from "../ui/actions.js";
import { panel, quiet } from "../ui/controls.js";
import { notice } from "../ui/notices.js";

const DEMO_BOOKS = ["demo-equities", "demo-options", "demo-rates", "paper-a", "paper-b"];
const FIRM =
  "An invented firm with desks for equities, options and rates, three limits and four sealed closes.";
const PAPER =
  "The paper's two books hold stocks, Asian options and barrier options. Either demo can be removed again.";
const REMOVAL = "Remove the demo? Its books and markets are withdrawn, and its limits and group are deleted.";

export function demoOffer() {
  const load = (firm) => async () => {
    await call("POST", "demo", { query: { firm } });
    go("overview");
    return "The demo is loaded, and its books are being trained.";
  };
  const waiting = "Loading the demo…";
  return panel(
    "Or look around first",
    null,
    maySetLimits() && quiet(FIRM),
    quiet(PAPER),
    h(
      "div.tools",
      {},
      maySetLimits() && actionButton("Load the demo firm", load(true), { class: "primary", waiting }),
      actionButton("Load the paper's books", load(false), { waiting }),
    ),
  );
}

export function demoNotice() {
  if (!desk.overview.books.some((book) => DEMO_BOOKS.includes(book.id))) return null;
  const remove = async () => ({ said: "The demo is removed.", ...(await call("DELETE", "demo")) });
  const removal = mayStoreMarkets() && actionButton("Remove the demo", remove, { ask: REMOVAL });
  return notice("info", "This install holds the demo, whose books and markets are invented. ", removal);
}
