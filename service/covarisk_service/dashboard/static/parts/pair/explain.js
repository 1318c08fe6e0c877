// Why CoVaR moved between two closes, as a waterfall.

import { desk } from "../../lib/desk.js";
import { estimate, signed } from "../../lib/format.js";
import { Loader } from "../../lib/loader.js";
import { storedMarkets } from "../../lib/shared-data.js";
import { box, chart, extent, label, legend, line } from "../../ui/chart.js";
import { columns, panel, quiet, small } from "../../ui/controls.js";
import { Form } from "../../ui/form.js";
import { loaded, notice, notices } from "../../ui/notices.js";
import { estimateColumn, figure, table, text } from "../../ui/table.js";
import { headline } from "./headline.js";

const CAUSES = {
  trades: ["Trades", "The size of a contract, in either book"],
  time: ["Time", "Decay, expiries and dividends"],
  prices: ["Prices", "The underlyings' spots"],
  volatility: ["Volatility", "Implied and scenario vols"],
  correlation: ["Correlation", "Between the factors"],
  fx: ["Exchange rates", "Against the base currency"],
  rates: ["Rates", "The flat rate and the curves"],
  credit: ["Credit", "Spreads, and bonds' own prices"],
  carry: ["Carry", "Drifts, and dividends to come"],
  scenario_model: ["Scenario model", "The model, or the days that it draws on"],
  other: ["Other", "No input, as after a new training"],
};
const ROW_PX = 34;
const AXIS_PX = 54;
const MARGIN = { left: 96, right: 70 }; // for the causes' names, and for the last bar's figure
const HALF_BAR = 0.32; // of a row

export function explainPart(question) {
  const [run, form] = [new Loader(), new Form({ since: "" })];
  function view({ markets }) {
    const until = question.as_of ?? desk.overview.market.as_of;
    const earlier = markets.map((one) => one.as_of).filter((day) => day < until);
    if (!earlier.length) return notice("info", `There is no close before ${until} to compare it with.`);
    run.get("explain", { ...question, since: form.values.since || earlier[0] }, null);
    return [
      form.draw(null, form.choice("since", [["", "The close before"], ...earlier])),
      loaded(run, (answer) => explanation(answer, question), "Valuing every mix of the two closes…"),
    ];
  }
  return () => loaded(storedMarkets(), view);
}

function explanation(answer, question) {
  const { before, after, change, before_standard_error, after_standard_error } = answer;
  // Where the parts have no errors of their own, the ends' error bounds their digits.
  const endError = Math.max(before_standard_error, after_standard_error);
  const parts = Object.entries(answer.parts).map(([name, value]) => {
    const [title, meaning] = CAUSES[name] ?? [name, ""];
    const error = answer.standard_errors?.[name];
    return {
      title,
      meaning,
      value,
      error,
      words: value ? signed(value, estimate(value, error ?? endError)) : "0",
    };
  });
  const [from, to] = [estimate(before, before_standard_error), estimate(after, after_standard_error)];
  const words = {
    title: `Change in CoVaR of ${answer.portfolio} given ${answer.given}`,
    figure: signed(change, estimate(change, endError)),
    detail: `from ${from} on ${answer.since} to ${to}`,
  };
  const shown = [
    text("Cause", (part) => [part.title, small(part.meaning)]),
    answer.standard_errors
      ? estimateColumn("Change", parts, (part) => [part.value, part.error])
      : figure("Change", (part) => part.words),
  ];
  return [
    headline("Change", words, answer, question),
    notices(answer.notices),
    columns(
      panel("Why it moved", null, waterfall(answer, parts, [from, to])),
      panel(
        "Causes",
        null,
        table("Causes", shown, parts),
        quiet(
          "Each cause's effect, averaged over the orders in which they could be taken. They add up to the change.",
        ),
      ),
    ),
  ];
}

function waterfall({ before, after, since, as_of }, parts, [from, to]) {
  let level = before;
  const steps = [
    { title: since, ends: [before, before], words: from },
    ...parts.map((part) => ({
      ...part,
      ends: [level, (level += part.value)],
      kind: part.value < 0 ? "fall" : "rise",
    })),
    { title: as_of, ends: [after, after], words: to },
  ];
  const draw = (x, y) =>
    steps.map(({ title, ends, words, kind }, row) => {
      const [across, [top, bottom]] = [ends.map(x), [y(row - HALF_BAR), y(row + HALF_BAR)]];
      return [
        row > 0 && line("rule", across[0], y(row - 1 + HALF_BAR), across[0], top),
        kind
          ? box(kind, across, [top, bottom], `${title}: ${words}`)
          : line("level", across[0], top, across[0], bottom),
        label(kind ? "" : "tag", Math.max(...across) + 6, y(row) + 4, words),
      ];
    });
  return [
    chart({
      description: `CoVaR from ${since} to ${as_of}, cause by cause`,
      height: ROW_PX * steps.length + AXIS_PX,
      margin: MARGIN,
      across: { title: "CoVaR", range: extent(steps.flatMap((step) => step.ends)) },
      up: { range: [steps.length - 0.5, -0.5], ticks: () => steps.map((step, row) => [row, step.title]) },
      draw,
    }),
    legend([
      ["rise", "Raises CoVaR"],
      ["fall", "Lowers it"],
    ]),
  ];
}
