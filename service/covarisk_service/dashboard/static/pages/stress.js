// What a book loses if the market moves at once.

import { hasBooks } from "../lib/desk.js";
import { Loader } from "../lib/loader.js";
import { changing } from "../lib/redraw.js";
import { latestMarket } from "../lib/shared-data.js";
import { firstSteps } from "../parts/first-steps.js";
import { shockFields, shocksInWords, shocksOf } from "../parts/shocks.js";
import { gridPart } from "../parts/stress/grid.js";
import { stressResult } from "../parts/stress/result.js";
import { storedTestsPart } from "../parts/stress/stored-tests.js";
import { Subject } from "../parts/subject.js";
import { heading, panel, toggle } from "../ui/controls.js";
import { Form, submit } from "../ui/form.js";
import { loaded } from "../ui/notices.js";

const CRASH = { spot: -20, vol: 50 }; // the report's own, in percent
const SOURCES = { shocks: "Shocks", span: "Past dates" };

export function stressPage(settings) {
  const [subject, form, run] = [new Subject("stress", settings), new Form(CRASH), new Loader()];
  let source = "shocks";
  let test;
  const runStored = changing(({ description, ...stored }) => {
    test = stored;
    document.querySelector("[data-key='Stress test']").scrollIntoView();
  });
  const [drawGrid, drawStored] = [gridPart(), storedTestsPart(runStored)];

  function view(market) {
    test ??= shocksOf(CRASH, market);
    const span = [
      form.date("start", { label: "From", required: true }),
      form.date("end", { label: "To", required: true }),
    ];
    const editor = form.draw(
      (values) => (test = source === "span" ? values : shocksOf(values, market)),
      source === "span" ? span : shockFields(form, market),
      submit("Run"),
    );
    run.post("stress", { ...subject.question, ...test });
    return [
      panel(
        "Stress test",
        toggle(
          SOURCES,
          source,
          changing((chosen) => (source = chosen)),
        ),
        editor,
        loaded(run, (answer) => stressResult(answer, shocksInWords(test)), "Valuing…"),
      ),
      drawStored(test),
      drawGrid(subject.question, market, run.data?.warnings ?? []),
    ];
  }

  return () =>
    hasBooks()
      ? [heading("Stress", subject.questionFields()), loaded(latestMarket(), view)]
      : [heading("Stress"), firstSteps()];
}
