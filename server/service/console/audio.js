// Sources of samples, and samples as bytes.

/**
 * @typedef {object} Source
 * @property {number} rate
 * @property {(take: (samples: Float32Array) => void) => void} start
 * @property {() => void} stop
 */

/** @type {Record<string, string>} */
const MICROPHONE_FAULTS = {
  NotAllowedError: "The microphone is not allowed. Allow it for this site in the browser's settings, beside the address, and for the browser in the system's.",
  NotFoundError: "No microphone was found.",
  NotReadableError: "The microphone cannot be opened. Another program may be using it.",
};

/** @type {() => Promise<Source>} */
export async function microphone() {
  if (!isSecureContext) {
    throw new Error("The microphone is not allowed here: browsers give it only to pages on HTTPS or localhost. Files still work.");
  }
  // The browser's own clean-up distorts speech in ways that the models have not heard.
  const audio = { channelCount: 1, echoCancellation: false, noiseSuppression: false, autoGainControl: false };
  const context = new AudioContext();
  try {
    await context.audioWorklet.addModule(new URL("capture.js", import.meta.url).href);
    const stream = await navigator.mediaDevices.getUserMedia({ audio });
    const capture = new AudioWorkletNode(context, "capture", { channelCount: 1, channelCountMode: "explicit" });
    return {
      rate: context.sampleRate,
      start(take) {
        capture.port.onmessage = ({ data }) => take(data);
        context.createMediaStreamSource(stream).connect(capture).connect(context.destination);
        context.resume();
      },
      stop() {
        capture.port.onmessage = null;
        stream.getTracks().forEach((track) => track.stop());
        if (context.state !== "closed") context.close().catch(() => {});
      },
    };
  } catch (error) {
    context.close();
    const { name, message } = /** @type {Error} */ (error);
    throw new Error(MICROPHONE_FAULTS[name] ?? `The microphone cannot be used: ${message}`);
  }
}

/** @type {() => Promise<Source>} */
export async function silence() {
  let timer = 0;
  return {
    rate: 8000,
    start(take) {
      timer = setInterval(() => take(new Float32Array(400)), 50);
    },
    stop: () => clearInterval(timer),
  };
}

/** @type {(samples: Float32Array) => Int16Array} */
export const pcm16 = (samples) => Int16Array.from(samples, (it) => Math.round(32767 * Math.max(-1, Math.min(1, it))));

/** @type {(chunks: Float32Array[], rate: number, name: string) => File} */
export function wav(chunks, rate, name) {
  const bytes = 2 * chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  const format = [Uint32Array.of(16), Uint16Array.of(1, 1), Uint32Array.of(rate, 2 * rate), Uint16Array.of(2, 16)];
  const header = ["RIFF", Uint32Array.of(36 + bytes), "WAVEfmt ", ...format, "data", Uint32Array.of(bytes)];
  return new File([...header, ...chunks.map(pcm16)], name);
}

export const DECODED_RATE = 16000;
/** A larger file would take the browser too much memory to decode. */
const LARGEST_DECODED = 16 << 20;

/**
 * Null if the browser cannot read it, though the server may.
 * @type {(file: File) => Promise<Float32Array | null>}
 */
export async function decode(file) {
  if (file.size > LARGEST_DECODED) return null;
  const context = new OfflineAudioContext(1, 1, DECODED_RATE);
  const audio = await context.decodeAudioData(await file.arrayBuffer()).catch(() => null);
  if (!audio) return null;
  // Adding channels up would merge two speakers, so the loudest is taken.
  const channels = Array.from({ length: audio.numberOfChannels }, (_, channel) => audio.getChannelData(channel));
  const energies = channels.map((samples) => samples.reduce((sum, sample) => sum + sample * sample, 0));
  return channels[energies.indexOf(Math.max(...energies))] ?? null;
}

/**
 * The console plays a file as a stream, which cannot be an MP4 file whose index comes last.
 * @type {(file: File) => Promise<boolean>}
 */
export async function needsConverting(file) {
  const head = String.fromCharCode(...new Uint8Array(await file.slice(0, 8).arrayBuffer()));
  return head.endsWith("ftyp");
}
