// The three pictures: joint losses, a figure's history, and a model's fit.

import { svg } from "../lib/dom.js";
import { money, rough } from "../lib/format.js";
import { chart, dot, extent, label, legend, line } from "./chart.js";

const LAW_WIDTH = 0.14; // of the plot, for the likeliest bin

export function jointLossPlot({ plot, portfolio, given, given_var, covar, var: own }) {
  const likeliest = Math.max(...plot.shares);
  const [low, high] = extent([...plot.given_losses, given_var.value]);
  const room = (given_var.value - low) / (1 - LAW_WIDTH - 0.02) + low;
  const draw = (x, y, box) => {
    const [atVar, atCovar, alone] = [x(given_var.value), y(covar.value), y(own.value)];
    const bin = (share, n) =>
      svg("rect", {
        class: "law",
        x: atVar,
        y: y(plot.edges[n + 1]),
        width: (LAW_WIDTH * (box.right - box.left) * share) / likeliest,
        height: Math.max(y(plot.edges[n]) - y(plot.edges[n + 1]) - 0.5, 0.5),
      });
    const side = atCovar <= alone ? 1 : -1; // each label goes on the side away from the other line
    return [
      plot.losses.map((loss, n) => dot("scenario", x(plot.given_losses[n]), y(loss), 2)),
      plot.shares.map(bin),
      line("rule", atVar, box.top, atVar, box.bottom),
      line("rule dashed", box.left, alone, box.right, alone),
      line("key", box.left, atCovar, box.right, atCovar),
      dot("key", atVar, atCovar, 4),
      label("tag key", box.left + 6, atCovar + 4 - 10 * side, `CoVaR ${money(covar.value)}`),
      label("tag", box.left + 6, alone + 4 + 10 * side, `Own VaR ${money(own.value)}`),
      label("tag end", atVar - 6, box.bottom - 8, `Given VaR ${money(given_var.value)}`),
    ];
  };
  return [
    chart({
      description: `Losses of ${portfolio} against losses of ${given}`,
      height: 370,
      across: { title: `Loss of ${given}`, range: [low, Math.max(high, room)] },
      up: {
        title: `Loss of ${portfolio}`,
        range: extent([...plot.losses, ...plot.edges, covar.value, own.value]),
      },
      draw,
    }),
    legend([
      ["scenario", `${plot.losses.length} equally likely scenarios`],
      ["law", `Law of ${portfolio}'s loss where ${given} is at its VaR`],
    ]),
  ];
}

export function historyPlot(history) {
  const reach = (past) => 1.96 * (past.standard_error ?? 0);
  const ticks = (_, most) => {
    const every = Math.ceil(history.length / (0.6 * most));
    return history.map((past, n) => [n, past.as_of]).filter(([n]) => n % every === 0);
  };
  const draw = (x, y) => [
    svg("polyline", {
      class: "trace",
      points: history.map((past, n) => `${x(n)},${y(past.covar)}`).join(" "),
    }),
    history.map((past, n) => [
      line("trace", x(n), y(past.covar - reach(past)), x(n), y(past.covar + reach(past))),
      dot(
        "point",
        x(n),
        y(past.covar),
        3,
        `${past.as_of}: ${money(past.covar)} ± ${rough(past.standard_error)}`,
      ),
    ]),
  ];
  const ends = history.flatMap((past) => [past.covar - reach(past), past.covar + reach(past)]);
  return chart({
    description: "CoVaR at each close",
    height: 200,
    across: { title: "Close", range: [-0.5, history.length - 0.5], ticks },
    up: { title: "CoVaR", range: extent(ends) },
    draw,
  });
}

/** `fit` holds pairs of fitted and fresh loss. */
export function fitPlot(fit) {
  const range = extent(fit.flat());
  return chart({
    description: "Fitted losses against fresh labels",
    height: 280,
    across: { title: "Loss from fresh labels", range },
    up: { title: "Fitted loss", range },
    draw: (x, y, box) => [
      line("rule dashed", box.left, box.bottom, box.right, box.top),
      fit.map(([fitted, fresh]) =>
        dot("point", x(fresh), y(fitted), 2.5, `Fitted ${money(fitted)}, fresh ${money(fresh)}`),
      ),
    ],
  });
}
