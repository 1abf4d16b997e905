// Records a few numbers, enrols their speaker, and hears one more number with the profile and without.

import { model, request, showCurl } from "./api.js";
import { microphone, pcm16, wav } from "./audio.js";
import { Call } from "./call.js";
import { attempt, button, find, make, onSubmit, say } from "./dom.js";
import { follow } from "./jobs.js";
import { resultCard } from "./result.js";

const PROMPTS = 5;

/** @typedef {{text: HTMLInputElement, file: File | null}} Prompt */

/** @type {(() => void) | null} Set while the microphone is open, or opening. */
let stopRecording = null;

/**
 * Seven different digits, so that a few prompts hold each one several times.
 * @type {() => string}
 */
function randomNumber() {
  const left = [..."0123456789"];
  return Array.from({ length: 7 }, () => left.splice(Math.floor(Math.random() * left.length), 1)[0]).join(" ");
}

/**
 * The server tells when the number has ended.
 * @type {(name: string, status: HTMLElement) => Promise<File>}
 */
async function record(name, status) {
  const source = await microphone();
  try {
    const options = { model: model.value, digits: "true", sample_rate: `${source.rate}`, endpoint_silence: "1.2", no_input_timeout: "10" };
    let hasSpeech = false;
    const call = await Call.open(options, ({ final }) => {
      hasSpeech ||= Boolean(final && final.reason !== "no_speech");
      if (final) call.end();
    });
    /** @type {Float32Array[]} */
    const chunks = [];
    stopRecording = () => call.end();
    say(status, "Listening…");
    source.start((samples) => {
      chunks.push(samples);
      call.send(pcm16(samples));
    });
    const failure = await call.over;
    if (failure || !hasSpeech) throw failure ?? new Error("No speech was heard. Try again.");
    return wav(chunks, source.rate, name);
  } finally {
    source.stop();
  }
}

/** @type {(list: HTMLElement, name: string) => Prompt} */
function addPrompt(list, name) {
  const [status, done] = [find("record-status", HTMLElement), make("span", { class: "good" })];
  /** @type {Prompt} */
  const prompt = { text: make("input", { value: randomNumber(), "aria-label": `Text of ${name}` }), file: null };
  const control = button("Record", async () => {
    if (stopRecording) return stopRecording();
    stopRecording = () => {};
    Object.assign(control, { textContent: "Stop", className: "live" });
    await attempt(status, async () => {
      prompt.file = await record(`${name}.wav`, status);
      done.textContent = "done";
      say(status, "");
    });
    stopRecording = null;
    Object.assign(control, { textContent: prompt.file ? "Again" : "Record", className: "" });
  });
  list.append(make("li", {}, prompt.text, control, done));
  return prompt;
}

/** @type {() => {close: () => void}} */
export function setUpSpeaker() {
  const prompts = Array.from({ length: PROMPTS }, (_, at) => addPrompt(find("prompts", HTMLElement), `number-${at + 1}`));
  const trial = addPrompt(find("trial", HTMLElement), "trial");
  const [status, progress, comparison, curl] = ["enrol-status", "enrol-job", "comparison", "enrol-curl"].map((id) => find(id, HTMLElement));

  onSubmit(find("enrol", HTMLFormElement), status, async () => {
    const [speaker, recorded] = [find("speaker-name", HTMLInputElement).value, prompts.filter((it) => it.file)];
    if (!recorded.length) throw new Error("Record at least one of the first numbers.");
    if (!trial.file) throw new Error("Record the last number too, so that there is something to compare.");
    /** @type {import("./api.js").Parts} */
    const parts = [["speaker", speaker], ["model", model.value]];
    for (const { file, text } of recorded) if (file) parts.push(["audio", file], ["text", text.value]);
    const enrolling = { method: "POST", path: "v1/jobs/speaker", parts };
    /** @type {import("./api.js").Parts} */
    const audio = [["audio", trial.file]];
    const trials = ["", speaker].map((name) => ({ method: "POST", path: "v1/digits", query: { model: model.value, speaker: name, nbest: "3" }, parts: audio }));
    showCurl(curl, enrolling, trials[1]);
    [progress, comparison].forEach((it) => it.replaceChildren());

    if ((await follow(await request(enrolling), progress)).state !== "succeeded") return;
    const said = trial.text.value.replace(/\D/g, "");
    for (const [at, title] of ["Before", "After"].entries()) {
      const result = await request(trials[at]);
      comparison.append(resultCard(result, said ? `${title}: ${result.digits === said ? "right" : "wrong"}` : title));
    }
  });
  return { close: () => stopRecording?.() };
}
