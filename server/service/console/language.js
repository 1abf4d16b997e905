// Starts a job that makes a model for a new language, and follows the latest ones.

import { request, showCurl } from "./api.js";
import { attempt, find, onSubmit, say } from "./dom.js";
import { follow } from "./jobs.js";

const MOST_SHOWN = 5;

/** @type {() => {open: () => void}} */
export function setUpLanguage() {
  const form = find("teach", HTMLFormElement);
  const [status, list] = ["teach-status", "language-jobs"].map((id) => find(id, HTMLElement));
  /** @type {(job: import("./jobs.js").Job) => void} */
  const show = (job) => {
    if (!list.querySelector(`[data-job="${CSS.escape(job.id)}"]`)) attempt(status, () => follow(job, list));
  };

  onSubmit(form, status, async () => {
    const parts = [...new FormData(form)].filter(([, value]) => (typeof value === "string" ? value.trim() : value.name));
    const action = { method: "POST", path: "v1/jobs/language", parts };
    showCurl(find("teach-curl", HTMLElement), action);
    say(status, "Uploading and checking…");
    show(await request(action));
    say(status, "");
  });

  const open = () =>
    attempt(status, async () => {
      /** @type {{jobs: import("./jobs.js").Job[]}} */
      const { jobs } = await request({ path: "v1/jobs" });
      jobs.filter((job) => job.kind === "language").slice(0, MOST_SHOWN).reverse().forEach(show);
    });
  return { open };
}
