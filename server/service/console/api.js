// Requests to the server, and the curl command for each.

import { button, find, make } from "./dom.js";

/**
 * @typedef {Record<string, string>} Options Empty values are left out.
 * @typedef {[name: string, value: string | File][]} Parts
 * @typedef {{method?: string, path: string, query?: Options, text?: string, parts?: Parts}} Action
 */

export const model = find("model", HTMLSelectElement);
export const voice = find("voice", HTMLSelectElement);
export const key = find("key", HTMLInputElement);

/** Its event "stored" says that there are new models, speakers or grammars. */
export const server = new EventTarget();

export class Refusal extends Error {
  /** @param {number} status @param {string} detail */
  constructor(status, detail) {
    super(`${detail.charAt(0).toUpperCase()}${detail.slice(1)}.`);
    this.status = status;
  }
}

/** @type {(options: Options) => [string, string][]} */
export const given = (options) => Object.entries(options).filter(([, value]) => value);

/**
 * From the page's own address, so that it works under a proxy's prefix.
 * @type {(path: string, query?: Options) => URL}
 */
export function address(path, query = {}) {
  const url = new URL(path, location.href);
  url.search = new URLSearchParams(given(query)).toString();
  return url;
}

/** @type {() => string} */
export function secret() {
  const text = key.value.trim();
  if (!/^[\w.~-]*$/.test(text)) throw new Refusal(401, "this API key has a character that no key has");
  return text;
}

/** @type {(action: Action) => Promise<any>} */
export async function request({ method = "GET", path, query, text, parts }) {
  const form = parts && new FormData();
  for (const [name, value] of parts ?? []) form?.append(name, value);
  const headers = new Headers(secret() ? { authorization: `Bearer ${secret()}` } : {});
  const response = await fetch(address(path, query), { method, headers, body: form ?? text }).catch(() => {
    throw new Refusal(0, "the server cannot be reached");
  });
  const body = await response.json().catch(() => null);
  if (!response.ok) throw new Refusal(response.status, body?.detail ?? `the server answered ${response.status}`);
  return body;
}

/** @type {(word: string) => string} */
const quoted = (word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

/** @type {(action: Action) => string} */
function curl({ method = "GET", path, query, text, parts = [] }) {
  const lines = [`curl ${["GET", "POST"].includes(method) ? "" : `-X ${method} `}${quoted(address(path, query).href)}`];
  if (key.value) lines.push('-H "Authorization: Bearer $OTOLITH_KEY"');
  if (text !== undefined) lines.push(`-H content-type:text/plain --data-raw ${quoted(text)}`);
  for (const [name, value] of parts) {
    // Only --form-string keeps a leading @ or < from reading a file, and only quotes keep ; and , in a file's name.
    if (typeof value === "string") lines.push(`--form-string ${quoted(`${name}=${value}`)}`);
    else if (/^[\w.-]+$/.test(value.name)) lines.push(`-F ${name}=@${value.name}`);
    else lines.push(`-F ${quoted(`${name}=@"${value.name.replace(/["\\]/g, "\\$&")}"`)}`);
  }
  return lines.join(lines.length > 2 || text !== undefined ? " \\\n  " : " ");
}

/** @type {(place: HTMLElement, ...actions: Action[]) => void} */
export function showCurl(place, ...actions) {
  const text = make("pre", { tabindex: "0", role: "group", "aria-label": "As a curl command" }, actions.map(curl).join("\n"));
  const copy = button("Copy", async () => {
    getSelection()?.selectAllChildren(text);
    // Where the clipboard is closed, the command is left selected.
    await navigator.clipboard?.writeText(text.textContent ?? "").then(() => (copy.textContent = "Copied"), () => {});
  });
  place.replaceChildren(make("div", { class: "curl" }, text, copy));
}
