// One book given another: its CoVaR, why that moved, and what would cut it.

import { hasBooks, portfolioIds } from "../lib/desk.js";
import { h } from "../lib/dom.js";
import { remember } from "../lib/links.js";
import { changing } from "../lib/redraw.js";
import { firstSteps } from "../parts/first-steps.js";
import { answerPart } from "../parts/pair/answer.js";
import { explainPart } from "../parts/pair/explain.js";
import { hedgesPart } from "../parts/pair/hedges.js";
import { DEFAULTS, inputsOf, questionForm, questionOf, valuesIn } from "../parts/pair/question.js";
import { sealedFigurePart } from "../parts/pair/sealed-figure.js";
import { heading, quiet, tabs } from "../ui/controls.js";
import { Form } from "../ui/form.js";
import { notice } from "../ui/notices.js";

const VIEWS = { covar: "CoVaR", explain: "Why it moved", hedges: "Hedges" };
const HINTS = {
  covar: "CoVaR is the β-quantile of the portfolio's loss when the given book is at its α-VaR.",
  explain: "Ask, to split the change in CoVaR since an earlier close among its causes.",
  hedges: "Ask, to see the trades that would cut CoVaR, and to try your own.",
};
const EXPOSURES = " The given may also be one factor: long:X has its bad days when X falls.";
let last = null; // the latest question and its answers, kept between visits

/** Each view asks the server when it is first drawn, and never again. */
function asking(values, sheet) {
  const question = questionOf(values);
  return {
    values,
    sheet,
    inputs: inputsOf(values),
    sealed: sheet && values.as_of && sealedFigurePart(values, sheet),
    views: { covar: answerPart(question), explain: explainPart(question), hedges: hedgesPart(question) },
  };
}

export function pairPage(settings) {
  let view = Object.hasOwn(VIEWS, settings.view) ? settings.view : "covar";
  let form;
  const note = () => remember("pair", { ...last?.values, sheet: last?.sheet, view });

  function start() {
    if (settings.portfolio) {
      const values = valuesIn(settings);
      const isSame =
        last && JSON.stringify([last.values, last.sheet]) === JSON.stringify([values, settings.sheet]);
      if (!isSame || last.inputs !== inputsOf(values)) last = asking(values, settings.sheet);
    }
    const ids = portfolioIds();
    return new Form(
      last ? { given: "", ...last.values } : { ...DEFAULTS, portfolio: ids[0], given: ids[1] ?? ids[0] },
    );
  }

  function ask(values) {
    last = asking(valuesIn(values));
    note();
  }

  const choose = changing((chosen) => {
    view = chosen;
    note();
  });

  function answers() {
    if (!last) return quiet(HINTS[view] + EXPOSURES);
    if (view !== "covar" && !last.values.given)
      return notice("info", "This is about CoVaR, so choose a given book.");
    return [
      last.inputs !== inputsOf(last.values) &&
        notice("warn", "The market, a book or a live version has changed since this answer."),
      view === "covar" && last.sealed ? last.sealed() : null,
      last.views[view](),
    ];
  }

  return () => {
    if (!hasBooks()) return [heading("Pair"), firstSteps()];
    form ??= start();
    return [
      heading("Pair"),
      h("section.panel", { "aria-label": "Question", "data-key": "question" }, questionForm(form, ask)),
      tabs("Answers", VIEWS, view, choose),
      answers(),
    ];
  };
}
