// Following a job.

import { Refusal, request, server, showCurl } from "./api.js";
import { attempt, button, make, percent, say } from "./dom.js";

/**
 * @typedef {{used: number, recordings: number, seconds: number, left_out: {name: string, reason: string}[], warnings?: string[]}} Summary
 * @typedef {{id: string, kind: string, state: string, speaker: string, model: string, progress: number,
 *   reason: string | null, summary: Summary | null}} Job
 */

/** @type {Record<string, string>} */
const OMISSIONS = { mismatch: "it does not say what its text does", low_confidence: "no word was sure enough", no_speech: "it has no speech" };

/** @type {(job: Job) => boolean} */
const isOpen = ({ state }) => state === "queued" || state === "running";

/** @type {(job: Job) => string} */
function describe(job) {
  const state = job.state === "running" ? `is running: ${percent(job.progress)}` : isOpen(job) ? "is queued" : job.state === "cancelled" ? "was cancelled" : job.state;
  return `The job ${state}${job.reason ? `: ${job.reason}` : ""}.`;
}

/** @type {(summary: Summary) => string[]} */
const notes = ({ used, recordings, seconds, left_out, warnings = [] }) => [
  `It used ${used} of ${recordings} recordings, with ${Math.round(seconds)} s of speech.`,
  ...left_out.slice(0, 20).map((it) => `${it.name} was left out: ${OMISSIONS[it.reason] ?? it.reason}.`),
  ...warnings.map((it) => `Warning: ${it}.`),
];

/**
 * Shows the job at the top of `place` until it has ended, and gives it then.
 * @type {(job: Job, place: HTMLElement) => Promise<Job>}
 */
export async function follow(job, place) {
  const [path, wasOpen] = [`v1/jobs/${encodeURIComponent(job.id)}`, isOpen(job)];
  const [status, bar, curl] = [make("p", { role: "status" }), make("progress", { "aria-label": "Progress" }), make("div")];
  const cancel = button("Cancel", () => attempt(status, () => request({ method: "POST", path: `${path}/cancel` })));
  const card = make("article", { class: "card job", "data-job": job.id }, make("h3", {}, job.speaker || job.model), bar, status, cancel, curl);
  place.prepend(card);
  showCurl(curl, { path, query: { wait: "30" } });
  while (isOpen(job) && card.isConnected) {
    bar.value = job.progress;
    say(status, describe(job));
    try {
      job = await request({ path, query: { wait: "1" } });
    } catch (error) {
      // A job outlives a restart of the server.
      if (!(error instanceof Refusal) || [401, 403, 404].includes(error.status)) throw error;
      say(status, `${error.message} Trying again…`, "bad");
      await new Promise((wake) => setTimeout(wake, 3000));
    }
  }
  bar.hidden = cancel.hidden = true;
  say(status, describe(job), job.state === "succeeded" ? "good" : "bad");
  if (job.summary) status.after(...notes(job.summary).map((it) => make("p", { class: "hint" }, it)));
  if (wasOpen && job.state === "succeeded") server.dispatchEvent(new Event("stored"));
  return job;
}
