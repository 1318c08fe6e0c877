// Data that a page asks for each time that it draws, and that is fetched only when need be.

import { call, get } from "./api.js";
import { desk } from "./desk.js";
import { redraw } from "./redraw.js";

const MOST_RETRIES = 3; // while polls succeed: a request that always breaks must not be sent for ever

/** A refusal is kept, so that polling never repeats the work. A lost connection is tried again. */
export class Loader {
  data = null;
  error = null;
  busy = false;
  #wanted = {};
  #started = {};
  #failedAtPoll;
  #retries = 0;
  #flight;

  /**
   * A new `subject` drops the data, and stops any load of the old one.
   * A new `edition` of the same subject leaves the old data up until the new has come.
   */
  want(subject, load, edition = null) {
    this.#wanted = { subject: JSON.stringify(subject), edition: JSON.stringify(edition), load };
    if (this.#wanted.subject !== this.#started.subject) {
      this.data = null;
      this.reload();
    } else if (!this.busy && this.#wanted.edition !== this.#started.edition) this.reload();
    else if (this.#mayRecover()) this.reload(load, this.#retries + 1);
    return this;
  }

  /** By default it is fetched again whenever anything that is stored changes. */
  get(route, query = {}, edition = desk.overview.inputs) {
    return this.want([route, query], (signal) => get(route, query, signal), edition);
  }

  post(route, json, edition = desk.overview.inputs) {
    return this.want([route, json], (signal) => call("POST", route, { json, signal }), edition);
  }

  async reload(load = this.#wanted.load, retries = 0) {
    this.#flight?.abort();
    const flight = (this.#flight = new AbortController());
    this.#started = { ...this.#wanted, outages: desk.outages };
    this.#retries = retries;
    [this.busy, this.error] = [true, null];
    let [data, error] = [null, null];
    try {
      data = await load(flight.signal);
    } catch (failure) {
      error = failure;
    }
    if (flight.signal.aborted) return;
    Object.assign(this, { data, error, busy: false });
    this.#failedAtPoll = desk.polls;
    redraw();
  }

  #mayRecover() {
    if (!this.error || desk.polls === this.#failedAtPoll) return false;
    const wasOutage = desk.outages !== this.#started.outages;
    return wasOutage || (this.error.isOfTheNetwork && this.#retries < MOST_RETRIES);
  }
}
