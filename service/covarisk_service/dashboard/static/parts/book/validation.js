// A version's validation report and timings.

import { h } from "../../lib/dom.js";
import { count, money, plain, rough, seconds } from "../../lib/format.js";
import { inScreenWords } from "../../lib/words.js";
import { chart, dot, extent, line } from "../../ui/chart.js";
import { facts, panel, quiet } from "../../ui/controls.js";
import { noteList, notice } from "../../ui/notices.js";
import { barColumn, figure, table, text } from "../../ui/table.js";
import { validationBadge } from "../training.js";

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
    !report.passed && notice("bad", inScreenWords(report.reason)),
    noteList(report.warnings),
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
  const columns = [
    text("Contract", (one) => one.position),
    barColumn(worst, (one) => one.tail_error),
    figure("Tail", (one) => rough(one.tail_error)),
    figure("Largest", (one) => rough(one.largest_error)),
  ];
  const rest = contracts.length - worst.length;
  return [
    table("Error by contract", columns, worst),
    rest > 0 && quiet(`${plain(rest)} more have smaller errors.`),
  ];
}

/** `fit` holds pairs of fitted and fresh loss. */
function fitPlot(fit) {
  const range = extent(fit.flat());
  return chart({
    description: "Fitted losses against fresh labels",
    height: 280,
    across: { title: "Loss from fresh labels", range },
    up: { title: "Fitted loss", range },
    draw: (x, y, edges) => [
      line("rule dashed", edges.left, edges.bottom, edges.right, edges.top),
      fit.map(([fitted, fresh]) =>
        dot("point", x(fresh), y(fitted), 2.5, `Fitted ${money(fitted)}, fresh ${money(fresh)}`),
      ),
    ],
  });
}
