// The controls, the picture and the results of a call, which several tools have.

import { address, given, model, showCurl, voice } from "./api.js";
import { DECODED_RATE, decode, microphone, needsConverting, pcm16, wav } from "./audio.js";
import { Call } from "./call.js";
import { attempt, button, make, say } from "./dom.js";
import { resultCard } from "./result.js";
import { Scope } from "./scope.js";

const MOST_RESULTS = 50;
/** What stands for live audio in a command. */
const MICROPHONE = new File([], "call.wav");

/**
 * @typedef {object} Purpose
 * @property {() => import("./api.js").Options} options
 * @property {boolean} [isNumber] The microphone then closes after one answer.
 * @property {() => void} [expectSample] Makes ready for the sample, which is six digits. Without it, none is offered.
 * @property {(heard: import("./call.js").Heard) => void} [hear] It gets an empty partial as a call begins.
 * @property {(samples: Float32Array, rate: number) => void} [mix] It may change live samples.
 */

export class Listener {
  status = make("p", { class: "status", role: "status" });
  partial = make("p", { class: "partial" });
  results = make("div", { class: "results", "aria-live": "polite" });
  curl = make("div");
  scope = new Scope();
  speak = button("Speak", () => (this.stop ? this.stop() : this.listen(microphone)), "primary");
  /** @type {(() => void) | null} Set while a call is open, or opening. */
  stop = null;
  file = MICROPHONE;

  /** @param {HTMLElement} place @param {Purpose} purpose */
  constructor(place, purpose) {
    this.purpose = purpose;
    const picker = make("input", { type: "file", hidden: "" });
    picker.addEventListener("change", () => {
      for (const file of picker.files ?? []) this.play(async () => file);
      picker.value = "";
    });
    const sample = async () => new File([await (await fetch(address("console/sample.wav"))).blob()], "digits.wav");
    const trySample = () => {
      purpose.expectSample?.();
      this.play(sample);
    };
    const controls = make(
      "div",
      { class: "row" },
      this.speak,
      button("Choose a file", () => picker.click()),
      purpose.expectSample && button("Try a sample", trySample),
      picker,
    );
    place.append(controls, this.status, this.scope.element, this.partial, this.results, this.curl);
    this.showCommand();
  }

  /** @returns {import("./api.js").Options} */
  options() {
    return { model: model.value, speaker: voice.value, nbest: "4", ...this.purpose.options() };
  }

  /** @param {File} file By default, that of the last command. @returns {void} */
  showCommand(file = this.file) {
    this.file = file;
    const { grammar = "", ...query } = this.options();
    const path = this.purpose.isNumber ? "v1/digits" : "v1/recognize";
    showCurl(this.curl, { method: "POST", path, query, parts: [["audio", file], ...given({ grammar })] });
  }

  /** @param {import("./call.js").Heard} heard @returns {void} */
  show(heard) {
    if (heard.warnings) this.results.append(make("p", { class: "note" }, heard.warnings.join(" ")));
    if (heard.partial) this.partial.textContent = heard.partial.text;
    if (heard.final) {
      this.partial.textContent = "";
      this.scope.mark(heard.final.words);
      this.results.prepend(resultCard(heard.final));
      this.results.children[MOST_RESULTS]?.remove();
    }
    this.purpose.hear?.(heard);
  }

  /**
   * One call at a time. The work calls `dial` to open it, and it is ended at once if Stop was pressed before.
   * @param {(dial: (rate: string, endsAtFinal: boolean) => Promise<Call>) => Promise<Error | null>} work
   * @returns {Promise<void>}
   */
  async run(work) {
    if (this.stop) return;
    /** @type {Call | undefined} */
    let call;
    let isStopped = false;
    this.stop = () => {
      isStopped = true;
      call?.end();
    };
    Object.assign(this.speak, { textContent: "Stop", className: "primary live" });
    this.results.replaceChildren();
    this.show({ partial: { text: "" } });
    await attempt(this.status, async () => {
      const failure = await work(async (sample_rate, endsAtFinal) => {
        const digits = this.purpose.isNumber ? "true" : "";
        call = await Call.open({ ...this.options(), digits, sample_rate }, (heard) => {
          if (heard.final && endsAtFinal) call?.end();
          this.show(heard);
        });
        if (isStopped) call.end();
        return call;
      });
      if (failure) throw failure;
      say(this.status, "");
    });
    call?.end();
    this.stop = null;
    Object.assign(this.speak, { textContent: "Speak", className: "primary" });
  }

  /** @param {() => Promise<import("./audio.js").Source>} open @returns {Promise<void>} */
  listen(open) {
    return this.run(async (dial) => {
      say(this.status, "Opening the line…");
      const source = await open();
      try {
        this.scope.reset(source.rate);
        this.showCommand(MICROPHONE);
        const call = await dial(`${source.rate}`, Boolean(this.purpose.isNumber));
        say(this.status, "Listening…");
        source.start((samples) => {
          if (!call.takesAudio) return;
          this.purpose.mix?.(samples, source.rate);
          call.send(pcm16(samples));
          this.scope.add(samples);
        });
        return await call.over;
      } finally {
        source.stop();
      }
    });
  }

  /** @param {() => Promise<File>} open @returns {Promise<void>} */
  play(open) {
    return this.run(async (dial) => {
      let file = await open();
      say(this.status, `Recognising ${file.name}…`);
      const samples = await decode(file);
      this.scope.reset(DECODED_RATE);
      if (samples) this.scope.add(samples);
      if (samples && (await needsConverting(file))) file = wav([samples], DECODED_RATE, `${file.name}.wav`);
      this.showCommand(file);
      const call = await dial("", false);
      await call.play(file);
      return call.over;
    });
  }
}
