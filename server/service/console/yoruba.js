// Yorùbá's syllables and tones, as the text is typed.

import { request, showCurl } from "./api.js";
import { afterTyping, button, find, make, say } from "./dom.js";

/** @typedef {{text: string, tone: "H" | "M" | "L", phones: string[]}} Syllable */

const KEYS = [["ẹ", "ẹ"], ["ọ", "ọ"], ["ṣ", "ṣ"], ["high ´", "\u0301"], ["low `", "\u0300"]];
const TONES = { H: "high", M: "mid", L: "low" };

/** @type {(syllable: Syllable) => HTMLElement} */
const syllable = ({ text, tone, phones }) =>
  make("div", { class: "syllable" }, make("b", { class: tone }, text), make("small", { lang: "en" }, TONES[tone]), make("small", {}, phones.join("")));

/** @type {() => {open: () => void}} */
export function setUpYoruba() {
  const [text, status] = [find("yoruba-text", HTMLTextAreaElement), find("yoruba-status", HTMLElement)];
  const show = afterTyping(status, async (isCurrent) => {
    const action = { method: "POST", path: "v1/g2p", query: { lang: "yo" }, text: text.value };
    showCurl(find("yoruba-curl", HTMLElement), action);
    /** @type {{words: {syllables?: Syllable[]}[], unreadable?: {problem: string}[]}} */
    const { words, unreadable = [] } = text.value.trim() ? await request(action) : { words: [] };
    if (!isCurrent()) return;
    const cards = words.map(({ syllables = [] }) => make("div", { class: "card" }, ...syllables.map(syllable)));
    find("syllables", HTMLElement).replaceChildren(...cards);
    say(status, unreadable.map((it) => it.problem).join("\n"), "bad");
  });
  text.addEventListener("input", show);
  for (const [label, letter] of KEYS) {
    const type = () => {
      text.setRangeText(letter, text.selectionStart, text.selectionEnd, "end");
      text.focus();
      show();
    };
    find("yoruba-keys", HTMLElement).append(button(label, type));
  }
  return { open: show };
}
