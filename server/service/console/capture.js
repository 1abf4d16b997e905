// Runs on the audio thread, and hands the microphone's samples to the page twenty times a second.

const worklet = /** @type {any} */ (globalThis);

class Capture extends worklet.AudioWorkletProcessor {
  chunk = new Float32Array(Math.round(worklet.sampleRate / 20));
  length = 0;

  /** @param {Float32Array[][]} inputs @returns {boolean} */
  process(inputs) {
    for (const sample of inputs[0][0] ?? []) {
      this.chunk[this.length++] = sample;
      if (this.length === this.chunk.length) {
        this.port.postMessage(this.chunk);
        this.length = 0;
      }
    }
    return true;
  }
}

worklet.registerProcessor("capture", Capture);
