// The named stress tests, which every report runs.

import { call, path } from "../../lib/api.js";
import { mayStoreMarkets } from "../../lib/desk.js";
import { Loader } from "../../lib/loader.js";
import { act, deleteButton } from "../../ui/actions.js";
import { button, panel, quiet, small } from "../../ui/controls.js";
import { Form, submitAction } from "../../ui/form.js";
import { loaded } from "../../ui/notices.js";
import { buttons, table, text } from "../../ui/table.js";
import { shocksInWords } from "../shocks.js";

const NONE_STORED =
  "None is stored, so reports use a fall of 20% with vols up by half, and a rise of 10%. " +
  "The first that you store takes the place of both.";

/** `run(test)` shows a stored test's loss. The drawing takes the test that is shown, which can be stored. */
export function storedTestsPart(run) {
  const [tests, form] = [new Loader(), new Form({ id: "" })];
  const tools = ({ id, test }) => [
    button("Run", () => run(test), { "aria-label": `Run ${id}` }),
    mayStoreMarkets() && deleteButton("stress test", "stress-tests", id),
  ];
  const columns = [
    text("Test", ({ id, test }) => [id, small(test.description ?? shocksInWords(test))]),
    buttons(tools),
  ];
  const list = ({ stress_tests }) =>
    stress_tests.length ? table("Stored tests", columns, stress_tests, (one) => one.id) : quiet(NONE_STORED);

  return (shown) => {
    const store = async ({ id = "" }) => {
      await call("PUT", path`stress-tests/${id}`, { json: shown });
      form.reset();
      return `The stress test ${id} is stored, and reports now run it.`;
    };
    const isKnown = tests.data?.stress_tests.some((one) => one.id === form.values.id.trim());
    const naming = form.draw(
      (values) => act(() => store(values)),
      form.text("id", { label: "Name", required: true, maxlength: 100 }),
      submitAction(isKnown ? "Replace the test" : "Store the test"),
      quiet(`It is the one last run: ${shocksInWords(shown)}.`),
    );
    return panel(
      "Stored tests",
      "Every report runs them",
      loaded(tests.get("stress-tests"), list),
      mayStoreMarkets() && naming,
    );
  };
}
