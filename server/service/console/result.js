// A final result: its words, its confidence, why it was refused, and what else it may have been.

import { make, percent } from "./dom.js";

/** @type {Record<string, string>} */
const REASONS = {
  no_speech: "no speech was heard",
  not_in_grammar: "it does not sound like anything that was expected",
  wrong_length: "there were too few digits, or too many",
  low_confidence: "the model is not sure enough",
};

/** @type {(result: import("./call.js").Result, title?: string) => HTMLElement} */
export function resultCard({ words, confidence, accepted, calibrated, reason, tags, alternatives }, title = "") {
  const spoken = words.map((it) =>
    make("span", { class: it.confidence < 0.5 ? "doubted" : "" }, make("bdi", {}, it.word), make("small", {}, percent(it.confidence))),
  );
  const verdict = accepted ? "Accepted" : `Refused: ${REASONS[reason ?? ""] ?? reason}`;
  const others = alternatives.slice(1).map((it) => make("li", {}, make("bdi", {}, it.digits ?? it.text), ` (${percent(it.confidence)})`));
  return make(
    "article",
    { class: "card" },
    title && make("h3", {}, title),
    make("p", { class: "words" }, ...spoken),
    make(
      "p",
      { class: "verdict" },
      make("strong", { class: accepted ? "good" : "bad" }, `${verdict}.`),
      words.length > 0 && ` Confidence ${percent(confidence)}${calibrated ? "" : ", which only ranks this model's answers"}.`,
    ),
    tags.length > 0 && make("p", { class: "note" }, `Tags: ${tags.join(", ")}`),
    others.length > 0 && make("ol", { class: "alternatives", start: "2", "aria-label": "Alternatives" }, ...others),
  );
}
