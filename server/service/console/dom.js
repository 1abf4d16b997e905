// Building the page. Strings only ever become text nodes and attribute values.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} attributes
 * @param {Child[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function make(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children) if (child) element.append(child);
  return element;
}

/**
 * @template {HTMLElement} Kind
 * @param {string} id
 * @param {new () => Kind} kind
 * @returns {Kind}
 */
export function find(id, kind) {
  const element = document.getElementById(id);
  if (!(element instanceof kind)) throw new Error(`The page lacks #${id}.`);
  return element;
}

/** @type {(label: string, action: () => unknown, look?: string) => HTMLButtonElement} */
export function button(label, action, look = "") {
  const element = make("button", { type: "button", class: look }, label);
  element.addEventListener("click", action);
  return element;
}

/** @type {(status: HTMLElement, text: string, look?: "good" | "bad" | "") => void} */
export function say(status, text, look = "") {
  status.className = `status ${look}`;
  status.textContent = text;
}

/**
 * Runs the work, and shows any failure in `status`.
 * @type {(status: HTMLElement, work: () => Promise<unknown>) => Promise<void>}
 */
export async function attempt(status, work) {
  try {
    await work();
  } catch (error) {
    say(status, error instanceof Error ? error.message : String(error), "bad");
  }
}

/**
 * A form is sent once at a time.
 * @type {(form: HTMLFormElement, status: HTMLElement, work: () => Promise<unknown>) => void}
 */
export function onSubmit(form, status, work) {
  let isBusy = false;
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    say(status, "");
    await attempt(status, work);
    isBusy = false;
  });
}

/**
 * The work runs once typing has paused. It is told if it has been overtaken meanwhile.
 * @type {(status: HTMLElement, work: (isCurrent: () => boolean) => Promise<unknown>) => () => void}
 */
export function afterTyping(status, work) {
  let latest = 0;
  return () => {
    clearTimeout(latest);
    const own = setTimeout(() => attempt(status, () => work(() => latest === own)), 250);
    latest = own;
  };
}

/** @type {(select: HTMLSelectElement, options: [value: string, label: string][], usual?: string) => void} */
export function offer(select, options, usual = "") {
  const chosen = options.some(([value]) => value === select.value) ? select.value : usual;
  select.replaceChildren(...options.map(([value, label]) => new Option(label, value, false, value === chosen)));
}

/** @type {(share: number) => string} */
export const percent = (share) => `${Math.round(100 * share)}\u00a0%`;
