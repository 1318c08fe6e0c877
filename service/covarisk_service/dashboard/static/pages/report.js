// The 4:15 report: a close's sheet, as a draft, as it was sealed, or as it was restated.

import { desk, hasBooks } from "../lib/desk.js";
import { download, h } from "../lib/dom.js";
import { SCENARIO_MODELS, count } from "../lib/format.js";
import { remember } from "../lib/links.js";
import { Loader } from "../lib/loader.js";
import { changing } from "../lib/redraw.js";
import { closeOptions } from "../lib/shared-data.js";
import { firstSteps } from "../parts/first-steps.js";
import { horizonFields } from "../parts/question-fields.js";
import { sealingPart } from "../parts/report/sealing.js";
import { sheet } from "../parts/report/sheet.js";
import { button, heading, working } from "../ui/controls.js";
import { Form, moreFields, submit } from "../ui/form.js";
import { loaded, notice } from "../ui/notices.js";

const TITLE = "The 4:15 report";
const MODELS = [["", "Unchanged"], ...Object.entries(SCENARIO_MODELS).filter(([name]) => name !== "replay")];

export function reportPage(address) {
  const [report, closes, settingsForm] = [new Loader(), new Loader(), new Form()];
  let wanted = address.sheet; // "draft", or a restatement; else the first sheet, if there is one
  let settings = {};
  const show = changing((choice) => {
    wanted = choice;
    remember("report", { as_of: close.values.as_of, sheet: wanted });
  });
  const close = new Form({ as_of: address.as_of }, () => {
    settings = {};
    settingsForm.reset();
    show(undefined);
  });
  const drawSealing = sealingPart(show);

  function draftFields() {
    const apply = (values) => {
      settings = values;
      show("draft");
    };
    const unchanged = { placeholder: "Unchanged" };
    return settingsForm.draw(
      apply,
      moreFields(
        "Settings of the draft",
        settingsForm.number("beta", unchanged),
        settingsForm.number("alpha", unchanged),
        horizonFields(settingsForm),
        settingsForm.choice("scenario_model", MODELS),
        settingsForm.number("budget_seconds", unchanged),
        submit("Apply"),
      ),
    );
  }

  function view(as_of, statements) {
    const restatement = wanted === "draft" || !statements.length ? undefined : Number(wanted ?? 0);
    const isDraft = restatement === undefined;
    // The sheet brings its CSV along, so that both are of the same runs whatever is computed later.
    if (isDraft)
      report.get("report", { ...draftSettings(statements[0], settings), as_of, draft: true, with_csv: true });
    else report.get("report", { as_of, restatement, with_csv: true }, statements[0].series);
    const later = isDraft ? 0 : statements.length - 1 - restatement;
    return [
      h("div.stack.beside-sheet", {}, drawSealing(as_of, statements, restatement, settings), draftFields()),
      later > 0 && notice("warn", `This sheet is followed by ${count(later, "restatement")}.`),
      report.busy && report.data && working("Something has changed, so the draft is being computed again…"),
      loaded(report, sheet, "Computing the report…"),
    ];
  }

  return () => {
    if (!hasBooks()) return [heading(TITLE), firstSteps()];
    const as_of = close.values.as_of || desk.overview.market.as_of;
    const body = loaded(closes.get("closes"), (all) =>
      view(
        as_of,
        all.closes.filter((one) => one.as_of === as_of),
      ),
    );
    const disabled = !closes.data || !report.data;
    const exports = [
      button("Download CSV", () => saveCsv(report.data), { disabled }),
      button("Print", () => print(), { class: "primary", disabled }),
    ];
    return [heading(TITLE, close.choice("as_of", closeOptions()), exports), body];
  };
}

/** As a restatement takes them: those of the statement before, but for the ones that were chosen. */
function draftSettings(statement, chosen) {
  const isHorizonChosen = chosen.horizon_days || chosen.trading_days;
  return {
    ...statement?.settings,
    ...(isHorizonChosen && { horizon_days: null, trading_days: null }),
    ...chosen,
  };
}

function saveCsv({ as_of, sealed, csv }) {
  const edition = sealed ? (sealed.restatement ? `-restatement-${sealed.restatement}` : "") : "-draft";
  download(`covarisk-${as_of}${edition}.csv`, new Blob([csv], { type: "text/csv" }));
}
