// One book: its training, its versions with their validation, and its positions.

import { call, get, path } from "../lib/api.js";
import { desk, findBook, isActive, mayTrain } from "../lib/desk.js";
import { h, patch, replace } from "../lib/dom.js";
import { age, count } from "../lib/format.js";
import { link } from "../lib/links.js";
import { Loader } from "../lib/loader.js";
import {
  actions,
  badge,
  button,
  failure,
  field,
  form,
  notice,
  numberInput,
  panel,
  quiet,
  select,
  submit,
  working,
} from "../parts/controls.js";
import { firstSteps } from "../parts/first-steps.js";
import { positionsPanel } from "../parts/positions.js";
import { WIDE, table, text } from "../parts/table.js";
import { jobProgress, train, trainingNotices, validationBadge } from "../parts/training.js";
import { validationPanel } from "../parts/validation.js";

export function bookPage(settings) {
  const head = h("div");
  const body = h("div.stack");
  const notices = h("div.notices");
  const jobs = h("div.jobs");
  const list = h("div.short");
  const validation = h("div");
  const positions = positionsPanel();
  const { outcome, act } = actions();
  const node = h("div.stack", {}, head, outcome, body);
  const versions = new Loader(update);
  const detail = new Loader(update);
  const values = new Loader(update);
  let id = settings.id;
  let inspected = null; // the version whose validation was asked for
  let drawn;

  function update() {
    if (!node.isConnected) return;
    const { books, market } = desk.overview;
    id ??= books[0]?.id;
    const book = findBook(id);
    patch(head, title(book, books));
    if (!book)
      return patch(
        body,
        id ? notice("bad", `There is no book named ${id} that you may see.`) : firstSteps(act),
      );
    if (!body.contains(list)) {
      const training = [mayTrain() && trainForm((changes) => act(() => train(findBook(id), changes))), jobs];
      replace(body, notices, panel("Versions", null, training, list), validation, positions.node);
    }
    patch(notices, trainingNotices(book));
    patch(
      jobs,
      book.jobs.filter(isActive).map((job) => jobProgress(job, act)),
    );

    versions.want(JSON.stringify([book.live, book.newest]), () => get("models", { portfolio: id }));
    values.want(JSON.stringify([book.revision, market]), () => get(path`portfolios/${id}/values`));
    const number = inspected ?? (book.live ?? book.newest)?.version;
    if (number) detail.want(number, () => get(path`models/${id}/${number}`));
    patch(
      list,
      failure(versions.error) ?? (versions.data ? versionTable(book, number) : working("Loading…")),
    );
    if (drawn !== (detail.data ?? detail.error)) {
      drawn = detail.data ?? detail.error;
      replace(validation, failure(detail.error), detail.data && validationPanel(detail.data));
    }
    positions.show(values);
  }

  function versionTable(book, number) {
    if (!versions.data.models.length) return quiet("This book has not been trained yet.");
    const inspect = ({ version }) => {
      const choose = () => {
        inspected = version;
        update();
      };
      return button(`v${version}`, choose, {
        "aria-pressed": String(version === number),
        title: "Show its validation",
      });
    };
    const columns = [
      text("Version", (one) => [
        inspect(one),
        " ",
        one.live && badge("info", one.pinned ? "Live, pinned" : "Live"),
      ]),
      text("Validation", validationBadge),
      text("Market", (one) => one.as_of, WIDE),
      text("Horizon", (one) => count(one.horizon_days, "day"), WIDE),
      text("Trained", (one) => `${age(one.created_at)}, by ${one.created_by}`, WIDE),
      text("", (one) => mayTrain() && liveButton(book, one, act), "actions"),
    ];
    return table("Versions", columns, versions.data.models, (one) => one.version);
  }

  return { node, update };
}

function title(book, books) {
  const tab = ({ id }) =>
    h("a", { href: link("book", { id }), "aria-current": id === book?.id && "page" }, id);
  const stored =
    book && `${count(book.positions, "position")}, revision ${book.revision}, stored ${age(book.created_at)}`;
  return [
    h("div.heading", {}, h("h1", {}, book?.id ?? "Book"), h("span.quiet", {}, stored)),
    books.length > 1 && h("nav.tabs", { "aria-label": "Books" }, books.map(tab)),
  ];
}

function trainForm(start) {
  const kept = ["", "Unchanged"];
  const submitted = ({ horizon_days, ...changes }) =>
    start(horizon_days ? { ...changes, horizon_days: Number(horizon_days) } : changes);
  return form(
    submitted,
    field("Horizon, days", numberInput("horizon_days", null, { step: 1, min: 1, placeholder: "Unchanged" })),
    field(
      "Pricing",
      select("pricing", [kept, ["auto", "Formulas where known"], ["simulate", "Simulation only"]]),
    ),
    submit("Train"),
    quiet("Trains on the latest market, with the live version's settings or, at first, the defaults."),
  );
}

function liveButton(book, { version, live, pinned, passed, reason }, act) {
  const set = (choice, said) =>
    act(async () => {
      await call("PUT", path`models/${book.id}/live`, { json: { version, ...choice } });
      return said;
    });
  if (live) {
    const said = pinned
      ? "New versions go live again."
      : `Version ${version} stays live until it is unpinned.`;
    return button(pinned ? "Unpin" : "Pin", () => set({ pinned: !pinned }, said));
  }
  const promote = () => {
    if (passed || confirm(`Version ${version} failed validation. ${reason}\n\nMake it live all the same?`)) {
      set({ force: !passed }, `Version ${version} is live.`);
    }
  };
  return button(`${version < book.live_version ? "Roll back to" : "Promote"} v${version}`, promote);
}
