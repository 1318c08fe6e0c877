// The HTTP API, and the token that goes with each request.

const TOKEN = "covarisk.token";
const NO_ANSWER = 0;
const BAD_GATEWAY = 502;

export const token = {
  get: () => sessionStorage.getItem(TOKEN),
  set: (secret) => sessionStorage.setItem(TOKEN, secret),
  forget: () => sessionStorage.removeItem(TOKEN),
};

class ApiError extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
    this.isOfTheNetwork = [NO_ANSWER, BAD_GATEWAY].includes(status);
  }
}

/** A tag for templates: path`models/${name}/live` escapes the name, and refuses one that no route can carry. */
export function path(parts, ...names) {
  const bad = names.find((name) => /[,/\\]|^\.*$/.test(name));
  if (bad !== undefined) {
    throw new Error(`“${bad}” cannot be a name: it needs a letter or digit, and no comma or slash.`);
  }
  return String.raw(parts, ...names.map(encodeURIComponent));
}

/** Without the fields that are blank. */
export function queryText(fields) {
  const given = Object.entries(fields).filter(([, value]) => (value ?? "") !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

function lost() {
  throw new ApiError(NO_ANSWER, "The server does not answer.");
}

async function send(method, route, { query = {}, json, body, headers = {}, signal } = {}) {
  if (token.get()) headers.Authorization = `Bearer ${token.get()}`;
  if (json) {
    headers["Content-Type"] = "application/json";
    body = JSON.stringify(json);
  }
  const request = { method, headers, body, signal, cache: "no-store" };
  const response = await fetch(route + queryText(query), request).catch(lost);
  if (response.ok || response.status === 304) return response;
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(
    response.status,
    problem.detail ?? `The server answered with status ${response.status}.`,
  );
}

export async function call(method, route, request) {
  const response = await send(method, route, request);
  return response.status === 204 ? {} : response.json().catch(lost);
}

export const get = (route, query, signal) => call("GET", route, { query, signal });

/** A function that gives the route's data, which is the same object for as long as its ETag holds. */
export function watched(route) {
  let etag, data;
  return async () => {
    const response = await send("GET", route, { headers: etag ? { "If-None-Match": etag } : {} });
    if (response.status !== 304) {
      data = await response.json().catch(lost);
      etag = response.headers.get("ETag");
    }
    return data;
  };
}
