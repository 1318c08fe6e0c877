// Sealed forecasts of VaR against the losses that followed.

import { desk, hasBooks, mayTrain } from "../lib/desk.js";
import { NONE, capitalised, level, money, moneyLike, rough, unit } from "../lib/format.js";
import { link } from "../lib/links.js";
import { Loader } from "../lib/loader.js";
import { inScreenWords } from "../lib/words.js";
import { firstSteps } from "../parts/first-steps.js";
import { Subject } from "../parts/subject.js";
import { chart, closesAxis, dot, extent, legend, line, trace } from "../ui/chart.js";
import { anchor, badge, heading, panel, quiet, small, tile, tiles } from "../ui/controls.js";
import { loaded, notice, notices } from "../ui/notices.js";
import { figure, table, text } from "../ui/table.js";

const FORECASTS = [
  ["next_day", "Next day's 99% VaR"],
  ["sheet", "The sheet's own VaR"],
];
const LIGHTS = { green: "good", yellow: "warn", red: "bad" };
const LOSSES =
  "Positive is a loss. The frozen one is what that close's positions lost, had nobody traded. " +
  "The actual one is from the firm's own profit and loss.";

export function trackRecordPage(settings) {
  const [subject, record] = [new Subject("track-record", settings), new Loader()];
  return () => {
    if (!hasBooks()) return [heading("Track record"), firstSteps()];
    const fields = [subject.portfolioField(), subject.choice("horizon", FORECASTS, { label: "Forecast" })];
    const query = { portfolio: subject.portfolio, horizon: subject.values.horizon };
    return [
      heading("Track record", fields),
      desk.overview.sealed
        ? loaded(record.get("track-record", query), recordView, "Valuing each close…")
        : unsealed(),
    ];
  };
}

const unsealed = () =>
  notice(
    "info",
    "No sealed close has a forecast for it yet. Each close that you seal on ",
    anchor("the report", link("report")),
    " adds one.",
  );

function scoreTile(name, { days, breaches, expected, traffic_light }) {
  if (!days) return tile(name, NONE, "no loss is known yet");
  const detail = `${capitalised(traffic_light ?? "no")} light; ${rough(expected)} expected`;
  return tile(name, `${breaches} of ${days}`, detail, LIGHTS[traffic_light]);
}

function recordView({ days, frozen, actual, currency, notices: told }) {
  if (!days.length) return unsealed();
  const amountOf = moneyLike(days.map((day) => day.var));
  const loss = (amount, isBreach) => [isBreach && [badge("bad", "Breach"), " "], amountOf(amount)];
  const columns = [
    text("Close", (day) => [
      day.as_of,
      small(`until ${day.until}`),
      day.note && small(inScreenWords(day.note)),
    ]),
    figure(`VaR ${level(days.at(-1).level)}`, (day) => amountOf(day.var)),
    figure("Frozen loss", (day) => loss(day.loss, day.breached)),
    figure("Actual loss", (day) => loss(day.actual_loss, day.actual_breached)),
  ];
  const upload = mayTrain() && anchor("Upload profit and loss", link("upload", { kind: "pnl" }));
  return [
    tiles(scoreTile("Breaches, frozen", frozen), scoreTile("Breaches, actual", actual)),
    notices(told),
    panel("Forecasts and losses", unit(currency, "In "), recordPlot(days)),
    panel("Closes", upload, table("Closes", columns, days.toReversed()), quiet(LOSSES)),
  ];
}

function recordPlot(days) {
  const amounts = days.flatMap((day) => [day.var, day.loss, day.actual_loss]).filter(Number.isFinite);
  const draw = (x, y, edges) => [
    line("rule", edges.left, y(0), edges.right, y(0)),
    trace(
      "forecast",
      days.flatMap((day, n) => [
        [x(n - 0.5), y(day.var)],
        [x(n + 0.5), y(day.var)],
      ]),
    ),
    days.map((day, n) => [
      day.loss !== null && dot("point", x(n), y(day.loss), 3, `${day.as_of}, frozen: ${money(day.loss)}`),
      day.actual_loss !== null &&
        dot("ring", x(n), y(day.actual_loss), 5, `${day.as_of}, actual: ${money(day.actual_loss)}`),
    ]),
  ];
  return [
    chart({
      description: "Each close's VaR, and the loss that followed",
      height: 280,
      across: closesAxis(days.map((day) => day.as_of)),
      up: { title: "Loss", range: extent([0, ...amounts]) },
      draw,
    }),
    legend([
      ["forecast", "VaR"],
      ["point", "Frozen loss"],
      ["ring", "Actual loss"],
    ]),
  ];
}
