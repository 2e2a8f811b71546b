// The supervisor's API, and who is logged in to it.

const ROLES = ["viewer", "operator", "engineer"];
const READ_TIMEOUT = 60_000;

export const session = { user: null, role: null, temperature_unit: "C", csrf_token: null };
export const sessionEvents = new EventTarget();

let clockSkew = 0;
let reads = new AbortController();

export class ApiError extends Error {
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

export function may(role) {
  return ROLES.indexOf(session.role) >= ROLES.indexOf(role);
}

/** Seconds since 1970 on the supervisor's clock; a tablet's own may be far out. */
export function now() {
  return Date.now() / 1000 + clockSkew;
}

export function queryText(query = {}) {
  const pairs = Object.entries(query).flatMap(([name, value]) => [value].flat().map((each) => [name, each]));
  const text = new URLSearchParams(pairs.filter(([, value]) => value != null && value !== "")).toString();
  return text && `?${text}`;
}

export function address(path, query) {
  return `api/v1${path}${queryText(query)}`;
}

/** A browser opens six connections at most. Reads that hang on them start again, behind the next request. */
export function makeWay() {
  reads.abort();
  reads = new AbortController();
}

async function request(method, path, query, body) {
  const isFile = body instanceof Blob;
  const headers = { "X-CSRF-Token": session.csrf_token ?? "" };
  if (body) headers["Content-Type"] = isFile ? "application/octet-stream" : "application/json";
  const ousted = reads.signal;
  const signal = method === "GET" ? AbortSignal.any([ousted, AbortSignal.timeout(READ_TIMEOUT)]) : null;
  let response, text;
  try {
    response = await fetch(address(path, query), {
      method,
      headers,
      signal,
      body: isFile ? body : JSON.stringify(body),
    });
    text = await response.text();
  } catch {
    if (signal && ousted.aborted) return request(method, path, query);
    const doubt = method === "GET" ? "" : ", so it is not known whether this took effect";
    throw new ApiError("unreachable", `the supervisor does not answer${doubt}`);
  }
  if (response.ok) return text ? JSON.parse(text) : null;
  if (response.status === 401 && !path.startsWith("/session"))
    sessionEvents.dispatchEvent(new Event("ended"));
  throw refusal(response, text);
}

function refusal(response, text) {
  try {
    const { error, message } = JSON.parse(text);
    return new ApiError(error, message ?? `status ${response.status}`);
  } catch {
    return new ApiError("unreachable", `the supervisor does not answer (status ${response.status})`); // a proxy's page
  }
}

export const get = (path, query) => request("GET", path, query);
export const post = (path, body = {}, query) => request("POST", path, query, body);
export const put = (path, body) => request("PUT", path, {}, body);
export const patch = (path, body) => request("PATCH", path, {}, body);
export const remove = (path, query) => request("DELETE", path, query);

/** What keeps the supervisor from working. Throws if it gives no answer within `timeout` ms. */
export async function healthProblems(timeout) {
  const response = await fetch("readyz", { signal: AbortSignal.timeout(timeout) });
  const skew = (Date.parse(response.headers.get("Date")) - Date.now()) / 1000;
  clockSkew = Math.abs(skew) > 5 ? skew : 0; // the header is a second or two coarse
  return (await response.json()).problems;
}
