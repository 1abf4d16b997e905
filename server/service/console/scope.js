// A waveform over a spectrogram, with the words' boundaries across both.

import { make } from "./dom.js";

const COLUMNS_PER_SECOND = 100;
const WINDOW_SECONDS = 0.025;
const HIGHEST_HZ = 4000;
const BINS = 96;
const RANGE_DB = 60;
/** Only the latest are kept and shown. */
const MOST_COLUMNS = 20 * COLUMNS_PER_SECOND;
const LEAST_COLUMNS = 3 * COLUMNS_PER_SECOND;
const SHADES = [[13, 20, 22], [14, 74, 92], [38, 166, 154], [255, 214, 102], [255, 255, 240]];

/** @typedef {{peak: number, decibels: Float32Array, loudest: number}} Column */

/**
 * Goertzel's recurrence gives the same bins at any sample rate.
 * @type {(samples: Float32Array, rate: number) => Column}
 */
function analyse(samples, rate) {
  const tapered = samples.map((it, at) => it * Math.sin((Math.PI * at) / samples.length) ** 2);
  const decibels = new Float32Array(BINS).map((_, bin) => {
    const hertz = ((bin + 1) * HIGHEST_HZ) / (BINS + 1);
    const turn = 2 * Math.cos((2 * Math.PI * hertz) / rate);
    let last = 0;
    let before = 0;
    for (let at = 0; at < tapered.length; at++) {
      const next = tapered[at] + turn * last - before;
      before = last;
      last = next;
    }
    const power = (last * last + before * before - turn * last * before) / samples.length ** 2;
    // Speech falls with frequency, and the upper formants should still show.
    return 10 * Math.log10(power * (1 + hertz / 200) + 1e-14);
  });
  const peak = samples.reduce((most, it) => Math.max(most, Math.abs(it)), 0);
  return { peak, decibels, loudest: Math.max(...decibels) };
}

const PALETTE = Array.from({ length: 256 }, (_, level) => {
  const place = (level / 256) * (SHADES.length - 1);
  const [low, high] = SHADES.slice(Math.floor(place));
  return [...low.map((it, at) => it + (place % 1) * (high[at] - it)), 255];
});

export class Scope {
  element = make("canvas", { role: "img", "aria-label": "Waveform and spectrogram, with word boundaries", hidden: "" });
  rate = 8000;
  /** @type {Column[]} */
  columns = [];
  /** The columns that have scrolled out. */
  passed = 0;
  unused = new Float32Array();
  /** @type {import("./call.js").Word[]} */
  words = [];
  isStale = false;

  constructor() {
    new ResizeObserver(() => this.refresh()).observe(this.element);
  }

  /** @param {number} rate @returns {void} */
  reset(rate) {
    Object.assign(this, { rate, columns: [], passed: 0, unused: new Float32Array(), words: [] });
    this.element.hidden = true;
  }

  /** @param {Float32Array} samples @returns {void} */
  add(samples) {
    const all = new Float32Array(this.unused.length + samples.length);
    all.set(this.unused);
    all.set(samples, this.unused.length);
    const [hop, length] = [this.rate / COLUMNS_PER_SECOND, Math.round(this.rate * WINDOW_SECONDS)];
    const count = Math.max(0, Math.floor((all.length - length) / hop));
    const skipped = Math.max(0, count - MOST_COLUMNS);
    for (let column = skipped; column < count; column++) {
      this.columns.push(analyse(all.subarray(Math.round(column * hop)).subarray(0, length), this.rate));
    }
    this.unused = all.slice(Math.round(count * hop));
    this.passed += skipped + this.columns.splice(0, this.columns.length - MOST_COLUMNS).length;
    this.element.hidden = false;
    this.refresh();
  }

  /** @param {import("./call.js").Word[]} words @returns {void} */
  mark(words) {
    this.words = [...this.words, ...words].filter((word) => word.end * COLUMNS_PER_SECOND > this.passed);
    this.refresh();
  }

  /** @returns {void} */
  refresh() {
    if (!this.isStale) requestAnimationFrame(() => this.draw());
    this.isStale = true;
  }

  /** @returns {HTMLCanvasElement} */
  spectrogram() {
    const image = new ImageData(this.columns.length, BINS);
    const floor = Math.max(-50, ...this.columns.map((it) => it.loudest)) - RANGE_DB;
    this.columns.forEach(({ decibels }, x) =>
      decibels.forEach((level, bin) => {
        const shade = PALETTE[Math.max(0, Math.floor((255 * (level - floor)) / RANGE_DB))];
        image.data.set(shade, 4 * ((BINS - 1 - bin) * image.width + x));
      }),
    );
    const canvas = make("canvas", { width: `${image.width}`, height: `${BINS}` });
    canvas.getContext("2d")?.putImageData(image, 0, 0);
    return canvas;
  }

  /** @returns {void} */
  draw() {
    this.isStale = false;
    const { clientWidth: width, clientHeight: height } = this.element;
    Object.assign(this.element, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const pen = this.element.getContext("2d");
    if (!pen || !width || !this.columns.length) return;
    pen.scale(devicePixelRatio, devicePixelRatio);
    const step = width / Math.max(LEAST_COLUMNS, this.columns.length);
    const [top, middle] = [26, 0.42 * height];
    pen.drawImage(this.spectrogram(), 0, middle, step * this.columns.length, height - middle);

    const scale = (middle - top - 4) / Math.max(0.05, ...this.columns.map((it) => it.peak));
    pen.fillStyle = "#5fd0d4";
    this.columns.forEach(({ peak }, at) => {
      const size = Math.max(1, scale * peak);
      pen.fillRect(at * step, (top + middle - size) / 2, step + 0.5, size);
    });

    Object.assign(pen, { font: "14px system-ui, sans-serif", textAlign: "center" });
    for (const { word, start, end } of this.words) {
      const [left, right] = [start, end].map((time) => step * (time * COLUMNS_PER_SECOND - this.passed));
      pen.fillStyle = "#ffffff88";
      [left, right].forEach((x) => pen.fillRect(Math.round(x), 0, 1, height));
      pen.fillStyle = "#fff";
      if (pen.measureText(word).width < 1.5 * (right - left - 2)) pen.fillText(word, (left + right) / 2, 18, right - left - 2);
    }
  }
}
