// The loss at each pair of a move in prices and a move in vols.

import { h } from "../../lib/dom.js";
import { shift, unit } from "../../lib/format.js";
import { Loader } from "../../lib/loader.js";
import { panel } from "../../ui/controls.js";
import { Form } from "../../ui/form.js";
import { heatMap } from "../../ui/heat-map.js";
import { loaded, notices } from "../../ui/notices.js";
import { underlyingOptions } from "../shocks.js";

const SPOT_SHOCKS = [-0.3, -0.2, -0.1, -0.05, 0, 0.05, 0.1, 0.2];
const VOL_SHOCKS = [-0.25, 0, 0.25, 0.5, 1];

export function gridPart() {
  const [run, form] = [new Loader(), new Form({ symbol: "*" })];
  /** What the page has `said` already is not said again. */
  return (question, market, said) => {
    run.post("stress", {
      ...question,
      grid: { spot_shocks: SPOT_SHOCKS, vol_shocks: VOL_SHOCKS, ...form.values },
    });
    return panel(
      "Spot by vol",
      form.choice("symbol", underlyingOptions(market), { label: "Move" }),
      loaded(run, (answer) => gridView(answer, said), "Valuing…"),
    );
  };
}

function gridView({ grid, currency, notices: told }, said) {
  const [down, across] = [
    SPOT_SHOCKS.map((move) => `Price ${shift(move)}`),
    VOL_SHOCKS.map((move) => `Vol ${shift(move)}`),
  ];
  const cell = (row, column) => {
    const found = grid.find(
      (one) => one.spot_shock === SPOT_SHOCKS[row] && one.vol_shock === VOL_SHOCKS[column],
    );
    return { value: found.loss, error: found.standard_error, title: `${down[row]}, ${across[column]}` };
  };
  const caption = `Positive is a loss${unit(currency, ", in ")}. Vols move in proportion: +50% takes 30% to 45%.`;
  return [
    h("figure", {}, heatMap({ label: "Spot by vol", across, down, cell }), h("figcaption", {}, caption)),
    notices(told.filter((one) => !said.includes(one.message))),
  ];
}
