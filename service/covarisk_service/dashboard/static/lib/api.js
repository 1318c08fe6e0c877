// The HTTP API, and the token that goes with each request.

const TOKEN = "covarisk.token";

export const token = {
  get: () => sessionStorage.getItem(TOKEN),
  set: (secret) => sessionStorage.setItem(TOKEN, secret),
  forget: () => sessionStorage.removeItem(TOKEN),
};

class ApiError extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** A tag for templates: path`models/${name}/live` escapes the name. */
export const path = (parts, ...names) => String.raw(parts, ...names.map(encodeURIComponent));

/** Without the fields that are blank. */
export function queryText(fields) {
  const given = Object.entries(fields).filter(([, value]) => (value ?? "") !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export async function send(method, route, { query = {}, json, body, headers = {} } = {}) {
  if (token.get()) headers.Authorization = `Bearer ${token.get()}`;
  if (json) {
    headers["Content-Type"] = "application/json";
    body = JSON.stringify(json);
  }
  let response;
  try {
    response = await fetch(route + queryText(query), { method, headers, body, cache: "no-store" });
  } catch {
    throw new ApiError(0, "The server does not answer.");
  }
  if (response.ok || response.status === 304) return response;
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(
    response.status,
    problem.detail ?? `The server answered with status ${response.status}.`,
  );
}

export const call = async (method, route, request) => (await send(method, route, request)).json();

export const get = (route, query) => call("GET", route, { query });

/** A function that gives the route's data, which is the same object for as long as its ETag holds. */
export function watched(route) {
  let etag, data;
  return async () => {
    const response = await send("GET", route, { headers: etag ? { "If-None-Match": etag } : {} });
    if (response.status !== 304) {
      data = await response.json();
      etag = response.headers.get("ETag");
    }
    return data;
  };
}
