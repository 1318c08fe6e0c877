// One book given another: the question, and its answer as the parts arrive.

import { get } from "../lib/api.js";
import { desk, findBook } from "../lib/desk.js";
import { h, patch, replace } from "../lib/dom.js";
import { SCENARIO_MODELS } from "../lib/format.js";
import { remember } from "../lib/links.js";
import {
  actions,
  failure,
  field,
  form,
  heading,
  notice,
  numberInput,
  quiet,
  select,
  submit,
  valuesOf,
  working,
} from "../parts/controls.js";
import { firstSteps } from "../parts/first-steps.js";
import { answerView } from "../parts/pair-answer.js";

const DEFAULTS = { alpha: "0.95", beta: "0.95", scenario_model: "gaussian", dof: "5", budget_seconds: "20" };
const SET = "set:";
let last = null; // the latest question and its replies, kept between visits

export function pairPage(settings) {
  const [top, stale, result, { outcome, act }] = [h("div"), h("div.notices"), h("div.stack"), actions()];
  const node = h("div.stack", {}, heading("Pair"), outcome, top, stale, result);
  const linked = Boolean(settings.portfolio && settings.given);
  let asking, offered, shown;

  function update() {
    const ids = desk.overview.books.filter((book) => book.live).map((book) => book.id);
    if (!ids.length) return patch(top, firstSteps(act));
    if (!asking) start(ids);
    if (offered !== (offered = JSON.stringify(ids))) offerBooks(asking, ids);
    const moved = shown && shown.inputs !== inputsOf(shown.values);
    patch(
      stale,
      moved && notice("warn", "The market, a book or a live version has changed since this answer."),
    );
  }

  function start(ids) {
    const values = {
      ...DEFAULTS,
      portfolio: ids.at(-1),
      given: ids[0],
      ...(linked ? settings : last?.values),
    };
    if (values.as_of === desk.overview.market.as_of) delete values.as_of;
    asking = questionForm(values, ask);
    replace(top, h("section.panel", { "aria-label": "Question" }, asking));
    const asked = valuesOf(asking);
    const same =
      last && JSON.stringify(last.values) === JSON.stringify(asked) && last.inputs === inputsOf(asked);
    if (linked && !same) ask(asked);
    else if (last) show(last);
    else
      replace(
        result,
        quiet("CoVaR is the β-quantile of the portfolio's loss when the given book is at its α-VaR."),
      );
  }

  function ask(values) {
    const question = questionOf(values);
    const measures = get("measures", { ...question, plot: true });
    const { as_of, budget_seconds, ...subject } = question;
    const history = measures.then(({ horizon_days }) => get("history", { ...subject, horizon_days }));
    // One after the other, so that the headline has the cores to itself.
    const contributions = measures.then(() => get("contributions", question));
    const settled = (reply) => reply.catch((error) => error);
    const replies = Object.entries({ measures, history, contributions }).map(([name, one]) => [
      name,
      settled(one),
    ]);
    last = { values, inputs: inputsOf(values), ...Object.fromEntries(replies) };
    remember("pair", values);
    replace(stale);
    show(last);
  }

  async function show(asked) {
    shown = asked;
    replace(result, working(`Simulating, for at most ${asked.values.budget_seconds} s…`));
    const answer = await asked.measures;
    if (shown !== asked) return;
    const isPast = answer.as_of !== desk.overview.market.as_of && asked.values.as_of;
    const past = isPast
      ? notice("info", `These are today's positions at the market of ${answer.as_of}.`)
      : null;
    replace(result, answer instanceof Error ? failure(answer) : [past, answerView(answer, asked)]);
  }

  return { node, update };
}

function inputsOf({ portfolio, given }) {
  const { market } = desk.overview;
  const books = [portfolio, given].map(findBook).map((book) => [book?.revision, book?.live_version]);
  return JSON.stringify([market.as_of, market.revision, books]);
}

function questionOf({ scenario_model, ...values }) {
  if (!scenario_model.startsWith(SET)) return { ...values, scenario_model };
  return { ...values, scenario_model: "uploaded", scenario_set: scenario_model.slice(SET.length) };
}

function questionForm(values, ask) {
  const only = (name) => select(name, [[values[name], values[name]]], values[name]);
  const levelInput = (name) => numberInput(name, values[name], { required: true });
  const dof = numberInput("dof", values.dof, { required: true });
  const models = select("scenario_model", Object.entries(SCENARIO_MODELS), values.scenario_model);
  const offerSet = (id) => {
    const value = SET + id;
    if ([...models.options].some((option) => option.value === value)) return;
    models.append(h("option", { value, selected: value === values.scenario_model }, `Uploaded: ${id}`));
  };
  if (values.scenario_model.startsWith(SET)) offerSet(values.scenario_model.slice(SET.length));
  get("scenarios").then(
    (reply) => reply.scenario_sets.forEach((set) => offerSet(set.id)),
    () => {}, // the poll tells of a server that is down
  );
  const node = form(
    ask,
    field("Portfolio", only("portfolio")),
    field("Given", only("given")),
    field("β, of the portfolio", levelInput("beta")),
    field("α, of the given", levelInput("alpha")),
    field("Scenarios", models),
    field("Degrees of freedom", dof),
    field("Budget, seconds", numberInput("budget_seconds", values.budget_seconds, { required: true })),
    values.as_of
      ? field(
          "Market",
          select("as_of", [
            [values.as_of, values.as_of],
            ["", "Latest"],
          ]),
        )
      : null,
    submit("Ask"),
  );
  models.onchange = () => (dof.disabled = dof.parentNode.hidden = models.value !== "student_t");
  models.onchange();
  return node;
}

function offerBooks(asking, ids) {
  for (const choice of [asking.elements.portfolio, asking.elements.given]) {
    const chosen = choice.value;
    const names = [...new Set([...ids, chosen])];
    replace(
      choice,
      names.map((value) => h("option", { value, selected: value === chosen }, value)),
    );
  }
}
