// A dial pad that fills as the caller speaks or presses its keys.

import { silence } from "./audio.js";
import { button, find } from "./dom.js";
import { Listener } from "./listener.js";

const KEYS = "123456789*0#";
const [ROWS_HZ, COLUMNS_HZ] = [[697, 770, 852, 941], [1209, 1336, 1477]];
const [TONE_SECONDS, PRESS_SECONDS] = [0.1, 0.2];
const NUMERALS = ["zero oh o 零", "one 一 幺", "two 二", "three 三", "four 四", "five 五", "six 六", "seven 七", "eight 八", "nine 九"];

/**
 * A partial has only words. Those of other languages show as dots until the final.
 * @type {(text: string) => string}
 */
function digitsOf(text) {
  let [digits, times] = ["", 1];
  for (const word of text.toLowerCase().split(" ").filter(Boolean)) {
    const repeats = ["double", "triple"].indexOf(word) + 2;
    const digit = NUMERALS.findIndex((words) => words.split(" ").includes(word));
    if (repeats < 2) digits += (digit >= 0 ? `${digit}` : KEYS.includes(word) ? word : "•").repeat(times);
    times = repeats;
  }
  return digits;
}

/** @type {() => Listener} */
export function setUpDial() {
  const [length, pattern, luhn] = ["length", "pattern", "luhn"].map((id) => find(id, HTMLInputElement));
  const number = find("number", HTMLElement);
  /** @type {number[]} The places in KEYS of those whose tones are still to be sent. */
  const pressed = [];
  let played = 0;

  const listener = new Listener(find("dial-listener", HTMLElement), {
    isNumber: true,
    expectSample: () => {},
    options: () => ({ length: length.value, pattern: pattern.value, luhn: luhn.checked ? "true" : "" }),
    hear({ partial, final }) {
      if (!partial && !final) return;
      const digits = final?.digits ?? digitsOf(partial?.text ?? "");
      number.textContent = digits;
      number.className = final ? (final.accepted ? "good" : "bad") : "";
      keys.forEach((key, at) => key.classList.toggle("lit", !final && digits.endsWith(KEYS[at])));
    },
    mix(samples, rate) {
      for (let at = 0; at < samples.length && pressed.length; at++) {
        const time = played++ / rate;
        const tones = [ROWS_HZ[Math.floor(pressed[0] / 3)], COLUMNS_HZ[pressed[0] % 3]];
        samples[at] = time < TONE_SECONDS ? tones.reduce((sum, hertz) => sum + Math.sin(2 * Math.PI * hertz * time) / 4, 0) : 0;
        if (time >= PRESS_SECONDS) {
          pressed.shift();
          played = 0;
        }
      }
    },
  });
  const keys = [...KEYS].map((label, at) =>
    button(label, () => {
      if (!listener.stop) pressed.length = played = 0;
      pressed.push(at);
      listener.listen(silence);
    }),
  );
  find("pad", HTMLElement).append(...keys);
  return listener;
}
