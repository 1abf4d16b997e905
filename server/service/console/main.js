// The page: its settings, which tool is shown, and dropped files.

import { Refusal, key, model, request, server, voice } from "./api.js";
import { setUpDial } from "./dial.js";
import { attempt, find, offer, onSubmit, say } from "./dom.js";
import { setUpGrammar } from "./grammar.js";
import { setUpLanguage } from "./language.js";
import { Listener } from "./listener.js";
import { setUpSpeaker } from "./speaker.js";
import { setUpYoruba } from "./yoruba.js";

/** @typedef {{listener?: Listener, open?: () => void, close?: () => void}} Tool */

const [status, expected] = [find("settings-status", HTMLElement), find("expect", HTMLSelectElement)];
const listen = new Listener(find("listen-listener", HTMLElement), {
  expectSample: () => (expected.value = "digits"),
  options: () => ({ grammar: expected.value }),
});
/** @type {Map<string, Tool>} */
const tools = new Map(
  Object.entries({
    listen: { listener: listen },
    dial: { listener: setUpDial() },
    grammar: setUpGrammar(),
    speaker: setUpSpeaker(),
    language: setUpLanguage(),
    yoruba: setUpYoruba(),
  }),
);
/** @type {Tool | undefined} */
let shown;

/** @type {() => void} */
function showTool() {
  const name = tools.has(location.hash.slice(1)) ? location.hash.slice(1) : "listen";
  shown?.listener?.stop?.();
  shown?.close?.();
  for (const section of document.querySelectorAll("section")) section.hidden = section.dataset.tool !== name;
  for (const link of document.querySelectorAll("a")) link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
  document.body.dataset.shown = name;
  shown = tools.get(name);
  shown?.listener?.showCommand();
  shown?.open?.();
}

/**
 * A key may lack the scope for a list, and the store may be down. Neither stops recognition.
 * @type {(kind: string, query?: import("./api.js").Options) => Promise<[string, string][]>}
 */
async function names(kind, query = {}) {
  /** @type {{name: string}[]} */
  const items = (await request({ path: `v1/${kind}`, query }).catch(() => ({})))[kind] ?? [];
  return items.map(({ name }) => [name, name]);
}

/** @type {() => Promise<void>} */
async function loadLists() {
  /** @type {{models: {name: string, is_default: boolean}[]}} */
  const { models } = await request({ path: "v1/models" }).catch((error) => {
    if (!(error instanceof Refusal) || error.status !== 401) throw error;
    find("key-field", HTMLElement).hidden = find("use-key", HTMLElement).hidden = false;
    throw key.value ? error : new Error("This server needs an API key. The page forgets it when it is closed.");
  });
  say(status, "");
  offer(model, models.map(({ name }) => [name, name]), models.find((it) => it.is_default)?.name);
  offer(expected, [["", "any words"], ["digits", "digits"], ...(await names("grammars"))]);
  offer(voice, [["", "anyone"], ...(await names("speakers", { page_size: "1000" }))]);
}

onSubmit(find("settings", HTMLFormElement), status, () => loadLists().then(showTool));
server.addEventListener("stored", () => attempt(status, loadLists));
addEventListener("hashchange", showTool);
for (const choice of [model, voice, expected]) choice.addEventListener("change", showTool);

/** @type {(event: DragEvent) => boolean} */
const bringsAudio = ({ dataTransfer, target }) =>
  Boolean(dataTransfer?.types.includes("Files")) && !(target instanceof HTMLInputElement && target.type === "file");
addEventListener("dragover", (event) => {
  if (!bringsAudio(event)) return;
  event.preventDefault();
  document.body.classList.add("dropping");
});
addEventListener("dragleave", () => document.body.classList.remove("dropping"));
addEventListener("drop", (event) => {
  document.body.classList.remove("dropping");
  const file = bringsAudio(event) && event.dataTransfer?.files[0];
  if (!file) return;
  event.preventDefault();
  if (!shown?.listener) location.hash = "listen";
  (shown?.listener ?? listen).play(async () => file);
});

attempt(status, loadLists).then(showTool);
