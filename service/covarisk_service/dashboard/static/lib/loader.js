/** Data that is fetched once for each key. A failure is kept too, so that polling never repeats the work. */
export class Loader {
  data = null;
  error = null;
  busy = false;
  #wanted;
  #loaded;

  /** `changed` is called when a load ends, and is expected to `want` the current key again. */
  constructor(changed) {
    this.changed = changed;
  }

  /** Whether `data` belongs to this key. */
  has(key) {
    return this.data !== null && this.#loaded === key;
  }

  want(key, load) {
    if (key !== this.#wanted) this.reload(key, load);
  }

  async reload(key, load) {
    if (this.busy) return;
    this.#wanted = key;
    this.busy = true;
    this.error = null;
    try {
      this.data = await load();
      this.#loaded = key;
    } catch (error) {
      this.data = null;
      this.error = error;
    }
    this.busy = false;
    this.changed();
  }
}
