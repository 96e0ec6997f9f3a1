// The public API. Addresses are relative, so the console also works under a proxy's prefix.

import { token } from "./session.js";

/** Carries the fields of the server's problem document: code, detail, position and so on. */
export class ApiError extends Error {
  constructor(problem) {
    super(problem.detail);
    Object.assign(this, problem);
  }
}

/** Fires "unauthorized" when the server stops accepting the token. */
export const events = new EventTarget();

/** route`v1/analysts/${name}` escapes each value as one step of the path. */
export const route = (parts, ...values) =>
  String.raw({ raw: parts }, ...values.map(encodeURIComponent));

export const datasetPath = (name, tail = "") => route`v1/datasets/${name}` + tail;

export const populationPath = (name, tail = "") => route`v1/populations/${name}` + tail;

export function withQuery(path, parameters) {
  const given = Object.entries(parameters).filter(([, value]) => (value ?? "") !== "");
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

const unreachable = () =>
  new ApiError({
    code: "unreachable",
    detail: "The server did not answer. Check your connection, then try again.",
  });

function refusal(status, text) {
  let problem;
  try {
    problem = JSON.parse(text);
  } catch {
    // A proxy's own error page is not JSON.
  }
  if (status === 401) events.dispatchEvent(new Event("unauthorized"));
  const detail = `The server, or a proxy before it, answered with status ${status}.`;
  return new ApiError(problem?.code ? problem : { code: "unexpected", status, detail });
}

async function send(method, path, body, read) {
  const bearer = token() ?? "";
  // No token holds anything else, and fetch would throw on it.
  const headers = { Authorization: `Bearer ${bearer.replace(/[^!-~]/g, "?")}` };
  if (body) headers["Content-Type"] = "application/json";
  let response, content;
  try {
    response = await fetch(path, { method, headers, body });
    content = await (response.ok ? read(response) : response.text());
  } catch {
    throw unreachable();
  }
  if (!response.ok) throw refusal(response.status, content);
  return content;
}

export function call(method, path, body) {
  const text = JSON.stringify(body);
  return send(method, path, text, (response) => (response.status === 204 ? null : response.json()));
}

export const get = (path) => call("GET", path);

/** Keeps the digits of a whole number beyond 2^53, which a schema may hold, if the browser can. */
export const parseExactly = (text) =>
  JSON.parse(text, (_key, value, { source = "" } = {}) =>
    /^-?\d+$/.test(source) && !Number.isSafeInteger(value) ? JSON.rawJSON(source) : value,
  );

export const getExactly = (path) =>
  send("GET", path, undefined, async (response) => parseExactly(await response.text()));

export const download = (path) => send("GET", path, undefined, (response) => response.blob());

/** Uses XMLHttpRequest, because fetch does not say how much of a body has gone. */
export function upload(method, path, body, onProgress) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open(method, path);
    request.setRequestHeader("Authorization", `Bearer ${token()}`);
    request.upload.onprogress = (event) => onProgress(event.loaded / (event.total || 1));
    request.onload = () => {
      const { status, responseText: text } = request;
      try {
        if (status < 300) return resolve(parseExactly(text));
      } catch {
        // It is a proxy's page, and not the server's reply.
      }
      reject(refusal(status, text));
    };
    request.onerror = () => reject(unreachable());
    request.send(body);
  });
}
