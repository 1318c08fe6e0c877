// Each book's model, and its training.

import { isActive, mayTrain } from "../../lib/desk.js";
import { NONE, age, plain } from "../../lib/format.js";
import { link } from "../../lib/links.js";
import { actionButton } from "../../ui/actions.js";
import { anchor, badge } from "../../ui/controls.js";
import { WIDE, figure, table, text } from "../../ui/table.js";
import { jobProgress, train, validationBadge } from "../training.js";

function training(book) {
  const active = book.jobs.filter(isActive);
  if (active.length) return active.map(jobProgress);
  return mayTrain() ? actionButton("Train", () => train(book), { "aria-label": `Train ${book.id}` }) : NONE;
}

export function bookTable(books) {
  const columns = [
    text("Book", (book) => anchor(book.id, link("book", { id: book.id }))),
    figure("Positions", (book) => plain(book.positions), WIDE),
    text("Held from", (book) => book.as_of ?? NONE, WIDE),
    text("Live", ({ live, pinned }) =>
      live ? [`v${live.version} `, pinned && badge("info", "Pinned")] : NONE,
    ),
    text("Trained", ({ live }) => (live ? `${age(live.created_at)}, on ${live.as_of}` : NONE), WIDE),
    text("Validation", ({ live, newest }) =>
      newest ? validationBadge(live ?? newest) : badge("idle", "Untrained"),
    ),
    text("Training", training, "actions"),
  ];
  return table("Books", columns, books, (book) => book.id);
}
