// An answer for a pair: CoVaR, the picture, the other measures, contributions and history.

import { h } from "../../lib/dom.js";
import { MEASURES, estimate, rough, signed } from "../../lib/format.js";
import { Loader } from "../../lib/loader.js";
import { badge, columns, panel, quiet, small } from "../../ui/controls.js";
import { loaded, notices } from "../../ui/notices.js";
import { estimateColumn, figure, table, text } from "../../ui/table.js";
import { contributionsPart } from "./contributions.js";
import { headline } from "./headline.js";
import { historyPlot, jointLossPlot } from "./plots.js";

export function answerPart(question) {
  const [measures, contributions, history] = [new Loader(), new Loader(), new Loader()];
  const drawContributions = contributionsPart();

  function pairView(answer) {
    const { portfolio, given, alpha, beta, dof, scenario_set, trading_days } = question;
    const { horizon_days, scenario_model } = answer;
    const series = {
      portfolio,
      given,
      alpha,
      beta,
      dof,
      scenario_set,
      trading_days,
      horizon_days,
      scenario_model,
    };
    // Asked only now, so that the headline had the cores to itself.
    contributions.get("contributions", question, null);
    history.get("history", series, null);
    return [
      covarHeadline(answer, question),
      notices(answer.notices, contributions.data?.notices ?? []),
      columns(
        panel("Joint losses", null, jointLossPlot(answer)),
        measuresPanel(answer),
        panel(
          "Largest contributions",
          null,
          loaded(contributions, (run) => drawContributions(run, answer), "Computing…"),
        ),
        panel("History", "As sealed, or else the last answer", loaded(history, historyView)),
      ),
    ];
  }

  const bookView = (answer) => [
    varHeadline(answer, question),
    notices(answer.notices),
    measuresPanel(answer),
  ];

  return () => {
    measures.get("measures", { ...question, plot: Boolean(question.given) }, null);
    return loaded(
      measures,
      question.given ? pairView : bookView,
      `Simulating, for at most ${question.budget_seconds} s…`,
    );
  };
}

const errorFacts = ({ standard_error, law_error }) => ({
  "Standard error": rough(standard_error),
  "Law error": law_error && rough(law_error),
});

function covarHeadline(answer, question) {
  const { covar, interval, version, given_version } = answer;
  const shown = (value) => estimate(value, covar.standard_error);
  // A group and an exposure have no version of their own.
  const versions = [
    version && `${answer.portfolio} v${version}`,
    given_version && `${answer.given} v${given_version}`,
  ];
  const words = {
    title: `CoVaR of ${answer.portfolio} given ${answer.given}`,
    figure: shown(covar.value),
    detail: `95% interval ${interval.map(shown).join(" to ")}`,
    more: {
      ...errorFacts(covar),
      "Model error": rough(answer.model_error),
      Versions: versions.filter(Boolean).join(", "),
    },
  };
  return headline("CoVaR", words, answer, question);
}

function varHeadline(answer, question) {
  const figure = estimate(answer.var.value, answer.var.standard_error);
  return headline(
    "VaR",
    { title: `VaR of ${answer.portfolio}`, figure, more: errorFacts(answer.var) },
    answer,
    question,
  );
}

function measuresPanel(answer) {
  const { portfolio, given } = answer;
  const meanings = {
    covar: `β-quantile of ${portfolio} with ${given} at its VaR`,
    delta_covar: `CoVaR, less the same with ${given} at its median`,
    covar_tail: `β-quantile with ${given} at or beyond its VaR`,
    coes: "Mean loss beyond the tail CoVaR",
    mes: `Mean loss with ${given} at or beyond its VaR`,
    var: `β-quantile of ${portfolio} alone`,
    es: "Mean loss beyond that VaR",
    given_var: `α-quantile of ${given}`,
    stressed_var: `VaR in the book's worst year, ${answer.stressed_span?.join(" to ")}`,
    stressed_es: "Mean loss beyond that VaR",
  };
  const titles = {
    ...MEASURES,
    given_var: "Given VaR",
    stressed_var: "Stressed VaR",
    stressed_es: "Stressed shortfall",
  };
  const names = Object.keys(meanings).filter((name) => answer[name]);
  const shown = [
    text("Measure", (name) => [titles[name], small(meanings[name])]),
    estimateColumn("Value", names, (name) => [answer[name].value, answer[name].standard_error]),
    names.some((name) => answer[name].law_error) &&
      figure("Law error", (name) => rough(answer[name].law_error)),
  ];
  return panel("Measures", "Positive is a loss, ± one standard error", table("Measures", shown, names));
}

function historyView({ history }) {
  const change = ({ covar, standard_error, before }) => {
    if (!before) return null;
    const error = Math.hypot(standard_error, before.standard_error);
    return signed(covar - before.covar, estimate(covar - before.covar, error));
  };
  const rows = history.map((past, n) => ({ ...past, before: history[n - 1] })).toReversed();
  const shown = [
    text("Close", (row) => [row.as_of, " ", row.sealed && badge("info", "Sealed")]),
    estimateColumn("CoVaR", rows, (row) => [row.covar, row.standard_error]),
    figure("Change", change),
  ];
  return [
    history.length > 1 && historyPlot(history),
    history.length > 0 && h("div.short", {}, table("History", shown, rows)),
    history.length < 2 && quiet("A chart appears once this question has been answered at a second close."),
  ];
}
