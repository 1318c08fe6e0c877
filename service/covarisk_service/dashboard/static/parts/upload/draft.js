// Files that wait to be stored, with their settings and their dry run.

import { call } from "../../lib/api.js";
import { desk } from "../../lib/desk.js";
import { Loader } from "../../lib/loader.js";
import { Form, withoutBlanks } from "../../ui/form.js";
import { overwrites } from "../changes.js";

const TYPING_MS = 250; // a dry run waits this long for the next key, as it sends the whole files
const isJson = (file) => /\.json$/i.test(file.name);
const nameIn = (file) =>
  file.name
    .replace(/\.\w+$/, "")
    .replaceAll(/[,/\\]/g, " ")
    .trim();
const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

/** Sends files to a kind's reader. `values` may hold the `id` to store them as. */
export function sendFiles(kind, files, { id = "", ...query }, signal) {
  if (kind.isNamed && files.length > 1)
    throw new Error(`${kind.title} come from one file: drop them one at a time.`);
  const body = new FormData();
  for (const file of files) body.append("file", file);
  return call("POST", kind.route(id.trim()), { query, body, signal });
}

export class Draft {
  #drops = 0;
  #isTyping = false;

  constructor(kind) {
    this.kind = kind;
    this.form = new Form({}, ({ kind }, name) => {
      this.#isTyping = true;
      if (name === "kind") this.form.reset({ kind }); // another kind of history has other fields
    });
    this.clear();
  }

  /** Nothing that was set for one upload carries over to the next. */
  clear() {
    this.form.reset();
    this.preview = new Loader();
    this.#hold([]);
  }

  /** Tables add up. A book's file, or JSON, stands alone. */
  take(files) {
    const standsAlone = this.kind.isNamed || [...files, ...this.files].some(isJson);
    if (standsAlone && this.files.length) this.clear();
    const isKept = (old) => files.every((file) => file.name !== old.name);
    this.#hold([...this.files.filter(isKept), ...files]);
    this.form.values.skip_unknown = false; // it was said of rows that had been seen
    if (this.kind.isNamed) this.form.values.id ||= nameIn(files[0]);
  }

  remove(files) {
    this.#hold(this.files.filter((file) => !files.includes(file)));
    if (!this.files.length) this.clear();
  }

  #hold(files) {
    [this.files, this.#isTyping] = [files, false];
    this.#drops += 1;
  }

  get values() {
    return withoutBlanks(this.form.values);
  }

  dryRun(signal) {
    return sendFiles(this.kind, this.files, { ...this.values, dry_run: true }, signal);
  }

  wantPreview() {
    const load = async (signal) => {
      if (this.#isTyping) await pause(TYPING_MS);
      return this.dryRun(signal);
    };
    return this.preview.want([this.#drops, this.values], load, desk.overview.inputs);
  }

  /** A click that comes before its preview counts, unless that preview turns out to need a look. */
  async store() {
    const [files, values] = [this.files, this.values];
    const seen = this.kind.hasNoPreview ? {} : !this.preview.busy && this.preview.data;
    const preview = seen || (await this.dryRun());
    if (!seen && (preview.blocked || overwrites(preview))) {
      return { tone: "warn", said: "Nothing is stored yet. Look at the preview first." };
    }
    const reply = await sendFiles(this.kind, files, values);
    this.remove(files);
    return {
      said: this.kind.stored(reply),
      notes: reply.notes?.filter((note) => !preview.notes.includes(note)),
    };
  }
}
