// A pair's pictures: its joint losses, and its CoVaR at each close.

import { estimate, withError } from "../../lib/format.js";
import { box, chart, closesAxis, dot, extent, label, legend, line, trace } from "../../ui/chart.js";

const NORMAL_95 = 1.96; // standard errors to either end of a 95% interval
const LAW_WIDTH = 0.14; // of the plot, for the likeliest bin

const shown = ({ value, standard_error }) => estimate(value, standard_error);

export function jointLossPlot({ plot, portfolio, given, given_var, covar, var: own }) {
  const likeliest = Math.max(...plot.shares);
  const [low, high] = extent([...plot.given_losses, given_var.value]);
  const room = (given_var.value - low) / (1 - LAW_WIDTH - 0.02) + low;
  const draw = (x, y, edges) => {
    const [atVar, atCovar, alone] = [x(given_var.value), y(covar.value), y(own.value)];
    const bin = (share, n) => {
      const width = (LAW_WIDTH * (edges.right - edges.left) * share) / likeliest;
      return box("law", [atVar, atVar + width], [y(plot.edges[n + 1]), y(plot.edges[n]) - 0.5]);
    };
    const side = atCovar <= alone ? 1 : -1; // each label goes on the side away from the other line
    return [
      plot.losses.map((loss, n) => dot("scenario", x(plot.given_losses[n]), y(loss), 2)),
      plot.shares.map(bin),
      line("rule", atVar, edges.top, atVar, edges.bottom),
      line("rule dashed", edges.left, alone, edges.right, alone),
      line("key", edges.left, atCovar, edges.right, atCovar),
      dot("key", atVar, atCovar, 4),
      label("tag key", edges.left + 6, atCovar + 4 - 10 * side, `CoVaR ${shown(covar)}`),
      label("tag", edges.left + 6, alone + 4 + 10 * side, `Own VaR ${shown(own)}`),
      label("tag end", atVar - 6, edges.bottom - 8, `Given VaR ${shown(given_var)}`),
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
  const ends = history.map(({ covar, standard_error }) =>
    [-NORMAL_95, NORMAL_95].map((reach) => covar + reach * standard_error),
  );
  const draw = (x, y) => [
    trace(
      "trace",
      history.map((past, n) => [x(n), y(past.covar)]),
    ),
    history.map((past, n) => [
      line("trace", x(n), y(ends[n][0]), x(n), y(ends[n][1])),
      dot("point", x(n), y(past.covar), 3, `${past.as_of}: ${withError(past.covar, past.standard_error)}`),
    ]),
  ];
  return chart({
    description: "CoVaR at each close",
    height: 200,
    across: closesAxis(history.map((past) => past.as_of)),
    up: { title: "CoVaR", range: extent(ends.flat()) },
    draw,
  });
}
