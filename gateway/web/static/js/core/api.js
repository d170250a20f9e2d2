// Calls to the gateway. Addresses are relative, so the console also works under a proxy's prefix.

const TIMEOUT_MS = 15_000;

export class ApiError extends Error {
  constructor(message, status = 0) {
    super(message);
    this.status = status;
  }
}

export const apiEvents = new EventTarget();

export function address(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  return `api/v1/${path}${given.length ? `?${new URLSearchParams(given)}` : ""}`;
}

export const devicePath = (id, ...rest) => ["devices", encodeURIComponent(id), ...rest].join("/");

function explain(body, status) {
  const detail = body?.detail;
  if (!Array.isArray(detail)) return detail ?? `the gateway answered with status ${status}`;
  const named = ({ loc, msg }) => `${loc.at(-1)}: ${msg.replace("Value error, ", "")}`;
  return detail.map(named).join("; ");
}

async function call(method, url, content) {
  let response, text;
  try {
    response = await fetch(url, {
      method,
      cache: "no-store",
      headers: method === "GET" ? {} : { "Content-Type": "application/json" },
      body: content && JSON.stringify(content),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    text = await response.text();
  } catch {
    const doubt = method === "GET" ? "" : ", so this may or may not have been done";
    throw new ApiError(`the gateway did not answer${doubt}`);
  }
  const isJson = text && response.headers.get("Content-Type")?.includes("json");
  const body = isJson ? JSON.parse(text) : null;
  if (response.status === 401) apiEvents.dispatchEvent(new Event("unauthorized"));
  if (!response.ok) throw new ApiError(explain(body, response.status), response.status);
  return body;
}

export const get = (path, query) => call("GET", address(path, query));
export const post = (path, content) => call("POST", address(path), content);
export const remove = (path) => call("DELETE", address(path));
