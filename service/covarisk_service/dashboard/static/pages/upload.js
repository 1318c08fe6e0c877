// Files in. Each upload is first a dry run, and files that land on the wrong tab go to their own reader.

import { desk, findBook, mayStoreMarkets, mayTrain } from "../lib/desk.js";
import { h } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { remember } from "../lib/links.js";
import { changing, redraw } from "../lib/redraw.js";
import { Draft, sendFiles } from "../parts/upload/draft.js";
import { KINDS, readingFields } from "../parts/upload/kinds.js";
import { uploadPreview } from "../parts/upload/preview.js";
import { act, forgetOutcome } from "../ui/actions.js";
import { button, heading, panel, tabs, working } from "../ui/controls.js";
import { dropZone } from "../ui/drop-zone.js";
import { submitAction } from "../ui/form.js";
import { loaded, notice } from "../ui/notices.js";

const MOST_FILES_NAMED = 12;
const TRIAL_NAME = "preview"; // of a book in a dry run that only asks whether a file holds positions

export function uploadPage(settings) {
  const allowed = Object.keys(KINDS).filter((name) => mayStoreMarkets() || KINDS[name].isForAnyTrainer);
  const drafts = Object.fromEntries(allowed.map((name) => [name, new Draft(KINDS[name])]));
  const first = desk.overview.market || !mayStoreMarkets() ? "portfolio" : "prices";
  let chosen = allowed.includes(settings.kind) ? settings.kind : first;
  let unplaced = null; // the latest drop, until a reader is known to take it
  let isPlacing = false;
  let moved = null; // the files that were last passed on, and from which tab

  const choose = changing((name) => {
    [chosen, unplaced, moved] = [name, null, null];
    remember("upload", { kind: name });
  });

  const take = changing((files) => {
    if (!files.length) return;
    forgetOutcome();
    drafts[chosen].take(files);
    [unplaced, moved] = [files, null];
  });

  function move(files, from, to) {
    drafts[from].remove(files);
    drafts[to].take(files);
    choose(to);
  }

  /** If this tab's reader made nothing of the latest drop, asks the others. */
  async function place({ data, error }) {
    const [files, from] = [unplaced, chosen];
    if (!files || !(data || error) || error?.isOfTheNetwork) return;
    unplaced = null;
    if (data && (data.read > 0 || !data.blocked)) return;
    isPlacing = true;
    const to = await readerOf(
      files,
      allowed.filter((name) => name !== from),
    );
    isPlacing = false;
    if (to && chosen === from && files.every((file) => drafts[from].files.includes(file))) {
      move(files, from, to);
      moved = { files, from };
    }
    redraw();
  }

  function preview(draft) {
    const loader = draft.wantPreview();
    if (!isPlacing) place(loader);
    if (isPlacing) return working("Reading…");
    const replaced = draft.kind === KINDS.portfolio && findBook(draft.values.id?.trim());
    return loaded(loader, (reply) => uploadPreview(reply, replaced), "Reading…");
  }

  function movedNotice() {
    const { files, from } = moved;
    const back = button(`Read as ${KINDS[from].title.toLowerCase()}`, () => move(files, chosen, from));
    return notice(
      "info",
      `These look like ${KINDS[chosen].title.toLowerCase()}, and are read as such. `,
      back,
    );
  }

  return () => {
    if (!mayTrain()) {
      return [
        heading("Upload"),
        notice("info", `Uploading needs the trainer role, and ${desk.identity.name} is a reader.`),
      ];
    }
    const draft = drafts[chosen];
    const hasFiles = draft.files.length > 0;
    const result = hasFiles && !draft.kind.hasNoPreview && preview(draft);
    const titles = Object.fromEntries(allowed.map((name) => [name, KINDS[name].title]));
    return [
      heading("Upload"),
      tabs("What to upload", titles, chosen, choose),
      hasFiles && moved && movedNotice(),
      panel(draft.kind.title, draft.kind.hint, dropZone(take), fileList(draft), settingsForm(draft)),
      result,
    ];
  };
}

async function readerOf(files, names) {
  for (const name of names.filter((one) => KINDS[one].recognises)) {
    try {
      const reply = await sendFiles(KINDS[name], files, {
        id: TRIAL_NAME,
        dry_run: true,
        skip_unknown: true,
      });
      if (KINDS[name].recognises(reply)) return name;
    } catch {
      // Not this reader's either. If none takes them, the first one's reason is shown.
    }
  }
  return null;
}

function fileList(draft) {
  const chip = (words, files) =>
    h(
      "li",
      {},
      words,
      button(
        "×",
        changing(() => draft.remove(files)),
        { "aria-label": `Remove ${words}` },
      ),
    );
  const { files } = draft;
  const chips =
    files.length > MOST_FILES_NAMED
      ? chip(count(files.length, "file"), files)
      : files.map((file) => chip(file.name, [file]));
  return h("ul.files", {}, chips);
}

/** The button is part of the form, so that no preview that comes or goes can take it from under a click. */
function settingsForm(draft) {
  const { form, kind, files, preview } = draft;
  const id = draft.values.id?.trim();
  const isReplacing = kind === KINDS.portfolio && findBook(id);
  const store = async () => {
    await act(() => draft.store(), { waiting: "Storing…" });
    document.querySelector("#outcome a")?.focus();
  };
  return form.draw(
    store,
    kind.isNamed &&
      form.text("id", {
        label: form.values.by_desk ? "Their group" : "Name",
        required: true,
        maxlength: 100,
      }),
    kind.fields(form),
    readingFields(form),
    !kind.hasNoPreview && form.check("skip_unknown"),
    h(
      "div.last",
      {},
      submitAction(id ? `${isReplacing ? "Replace" : "Store as"} ${id}` : "Store", {
        disabled: !files.length || Boolean(preview.data?.blocked),
      }),
    ),
  );
}
