// A version's validation report and timings.

import { h } from "../lib/dom.js";
import { count, money, plain, rough, seconds } from "../lib/format.js";
import { facts, notice, panel, quiet, warnings } from "./controls.js";
import { fitPlot } from "./plots.js";
import { WIDE, barsLike, figure, table, text } from "./table.js";
import { validationBadge } from "./training.js";

const WORST = 8;

export function validationPanel(version) {
  const { validation: report, settings, timings } = version;
  const { total, ...phases } = timings;
  const timed = Object.entries({ ...phases, total }).map(([name, time]) => [`Time, ${name}`, seconds(time)]);
  const summary = facts({
    "Tail error": `${rough(report.tail_error)} of ${rough(report.allowed_error)} allowed`,
    "At the cover's edge": rough(report.cover_tail_error ?? null),
    "Largest error": rough(report.largest_error),
    "Noise of the labels": rough(report.label_noise),
    "Std. deviation of loss": money(report.loss_deviation),
    "Pricing, smoother": `${settings.pricing}, ${settings.smoother}`,
    ...Object.fromEntries(timed),
  });
  const fit = report.fit.length ? fitPlot(report.fit) : quiet("Nothing had to be fitted.");
  return panel(
    `Validation of v${version.version}`,
    validationBadge(version),
    !report.passed && notice("bad", report.reason),
    warnings(report.warnings),
    summary,
    h(
      "div.columns",
      {},
      h(
        "div",
        {},
        h("h3", {}, `Fit against fresh labels, in ${count(report.fit.length, "held-out scenario")}`),
        fit,
      ),
      h("div", {}, h("h3", {}, "Error by contract, the worst first"), contractErrors(report.contracts)),
    ),
  );
}

function contractErrors(contracts) {
  if (!contracts.length) return quiet("No contract has an error of its own.");
  const worst = contracts.slice(0, WORST);
  const bar = barsLike(worst.map((one) => one.tail_error));
  const columns = [
    text("Contract", (one) => one.position),
    text("", (one) => bar(one.tail_error), WIDE),
    figure("Tail", (one) => rough(one.tail_error)),
    figure("Largest", (one) => rough(one.largest_error)),
  ];
  const rest = contracts.length - worst.length;
  return [
    table("Error by contract", columns, worst),
    rest > 0 && quiet(`${plain(rest)} more have smaller errors.`),
  ];
}
