// One book: its positions, its versions with their validation, and its upkeep.

import { desk, findBook, mayTrain } from "../lib/desk.js";
import { age, count } from "../lib/format.js";
import { go } from "../lib/links.js";
import { Loader } from "../lib/loader.js";
import { positionsPart } from "../parts/book/positions.js";
import { asWithdrawable, upkeepPart } from "../parts/book/upkeep.js";
import { versionsPart } from "../parts/book/versions.js";
import { firstSteps } from "../parts/first-steps.js";
import { trainingNotices } from "../parts/training.js";
import { withdrawnPanel } from "../parts/withdrawal.js";
import { heading, quiet, tabs } from "../ui/controls.js";
import { loadFailure, notice, noticeStack } from "../ui/notices.js";

export function bookPage(settings) {
  const parts = [positionsPart(), versionsPart(), upkeepPart()];
  const withdrawn = new Loader();
  let id = settings.id;

  function absence(gone) {
    if (!id) return firstSteps();
    if (gone.some((book) => book.id === id)) return notice("info", `${id} is withdrawn.`);
    return !withdrawn.busy && notice("bad", `There is no book named ${id} that you may see.`);
  }

  return () => {
    const { books } = desk.overview;
    id ??= books[0]?.id;
    const book = findBook(id);
    const gone = (withdrawn.get("portfolios", { withdrawn: true }).data?.portfolios ?? []).filter(
      (one) => !one.renamed_to,
    );
    const titles = Object.fromEntries(books.map((one) => [one.id, one.id]));
    const stored =
      book &&
      `${count(book.positions, "position")}, revision ${book.revision}, stored ${age(book.created_at)}`;
    return [
      heading(book?.id ?? "Book", quiet(stored)),
      books.some((one) => one !== book) && tabs("Books", titles, id, (chosen) => go("book", { id: chosen })),
      book ? [noticeStack(trainingNotices(book)), parts.map((draw) => draw(book))] : absence(gone),
      loadFailure(withdrawn),
      withdrawnPanel("Withdrawn books", gone.map(asWithdrawable), mayTrain()),
    ];
  };
}
