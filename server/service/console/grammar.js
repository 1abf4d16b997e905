// An editor that marks a grammar's error where it stands, draws its automaton, and stores it.

import { model, request, server, showCurl } from "./api.js";
import { drawAutomaton } from "./automaton.js";
import { afterTyping, find, make, onSubmit, say } from "./dom.js";
import { Listener } from "./listener.js";

/** @typedef {{detail: string, line?: number, column?: number}} Fault */

/**
 * The start and the end of what is wrong. A fault with no position, such as an unknown word, quotes its cause.
 * @type {(text: string, fault: Fault) => [number, number] | null}
 */
function locate(text, { detail, line, column }) {
  if (line && column) {
    const lines = text.split("\n");
    const before = [...lines.slice(0, line - 1), [...(lines[line - 1] ?? "")].slice(0, column - 1).join("")];
    const start = Math.min(before.join("\n").length, text.trimEnd().length);
    return [start, start + (text.slice(start).match(/^<?[^\s;|<>()[\]]+>?/u)?.[0].length ?? 1)];
  }
  const cause = detail.match(/"(.+?)"|(<.+?>)/u)?.slice(1).find(Boolean);
  const escaped = cause?.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");
  const found = escaped && new RegExp(`(^|[^\\p{L}\\p{N}.])(${escaped})(?![\\p{L}\\p{N}])`, "u").exec(text);
  if (!found) return null;
  return [found.index + found[1].length, found.index + found[0].length];
}

/** @type {() => {listener: Listener, open: () => void}} */
export function setUpGrammar() {
  const source = find("source", HTMLTextAreaElement);
  const [marks, status, drawing] = ["marks", "grammar-status", "automaton"].map((id) => find(id, HTMLElement));
  const follow = () => marks.scrollTo(source.scrollLeft, source.scrollTop);

  // One bare word would be taken for the name of a stored grammar.
  const options = () => ({ grammar: /^[^\s[{<]*$/.test(source.value.trim()) ? JSON.stringify([source.value]) : source.value });
  const listener = new Listener(find("grammar-listener", HTMLElement), { options });

  const check = afterTyping(status, async (isCurrent) => {
    listener.showCommand();
    const action = { method: "POST", path: "v1/check-grammar", query: { model: model.value }, text: source.value };
    showCurl(find("check-curl", HTMLElement), action);
    const { error, warnings, automaton } = await request(action);
    if (!isCurrent()) return;
    const [text, span] = [`${action.text} `, error && locate(action.text, error)];
    source.setAttribute("aria-invalid", `${Boolean(error)}`);
    drawing.hidden = !automaton;
    drawing.replaceChildren(automaton ? drawAutomaton(automaton) : "");
    if (span) {
      const wrong = text.slice(...span).replace(/^\n/, " \n");
      marks.replaceChildren(text.slice(0, span[0]), make("mark", {}, wrong), text.slice(span[1]));
      follow();
    }
    if (error) say(status, `${error.detail.replace(/^the grammar cannot be used/, "Error")}.`, "bad");
    else say(status, [`No errors.${automaton ? "" : " It is too large to draw."}`, ...warnings].join("\n"), "good");
  });
  source.addEventListener("scroll", follow);
  source.addEventListener("input", () => {
    marks.replaceChildren();
    check();
  });

  const stored = find("store-status", HTMLElement);
  onSubmit(find("store", HTMLFormElement), stored, async () => {
    const name = find("grammar-name", HTMLInputElement).value.trim();
    const action = { method: "POST", path: "v1/grammars", query: { name, model: model.value }, text: source.value };
    showCurl(find("store-curl", HTMLElement), action);
    await request(action);
    say(stored, `Stored. A request can now say grammar=${name}.`, "good");
    server.dispatchEvent(new Event("stored"));
  });
  return { listener, open: check };
}
