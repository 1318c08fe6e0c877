// The stored markets, and the latest in full.

import { desk, mayStoreMarkets } from "../../lib/desk.js";
import { age, plain, unit } from "../../lib/format.js";
import { Loader } from "../../lib/loader.js";
import { latestMarket, storedMarkets } from "../../lib/shared-data.js";
import { columns, panel } from "../../ui/controls.js";
import { loaded } from "../../ui/notices.js";
import { WIDE, buttons, figure, table, text } from "../../ui/table.js";
import { firstSteps } from "../first-steps.js";
import { withdrawButton, withdrawnPanel } from "../withdrawal.js";
import { factorTable } from "./factors.js";

const asWithdrawable = ({ as_of }) => ({ name: `the market of ${as_of}`, route: `markets/${as_of}` });

export function closesPart() {
  const withdrawn = new Loader();
  return () => [
    desk.overview.market ? stored() : firstSteps(),
    loaded(withdrawn.get("markets", { withdrawn: true }), ({ markets }) =>
      withdrawnPanel("Withdrawn markets", markets.map(asWithdrawable), mayStoreMarkets()),
    ),
  ];
}

function stored() {
  const shown = [
    text("Close", (one) => one.as_of),
    figure("Revision", (one) => one.revision),
    figure("Underlyings", (one) => plain(one.underlyings), WIDE),
    text("Stored", (one) => age(one.created_at)),
    mayStoreMarkets() &&
      buttons((one) => withdrawButton(asWithdrawable(one), "It leaves lists, history and verdicts.")),
  ];
  const latest = latestMarket();
  return columns(
    panel(
      "Stored markets",
      null,
      loaded(storedMarkets(), ({ markets }) => table("Markets", shown, markets, (one) => one.as_of)),
    ),
    panel(
      `The close of ${desk.overview.market.as_of}`,
      unit(latest.data?.currency, "Based in "),
      loaded(latest, factorTable),
    ),
  );
}
