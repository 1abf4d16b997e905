// One live stream over /v1/stream.

import { Refusal, address, given, request, secret } from "./api.js";

/**
 * @typedef {{word: string, start: number, end: number, confidence: number, digit?: string}} Word
 * @typedef {{text: string, digits?: string, confidence: number}} Alternative
 * @typedef {Alternative & {accepted: boolean, calibrated: boolean, reason: string | null, words: Word[],
 *   tags: string[], alternatives: Alternative[]}} Result
 * @typedef {{partial?: {text: string}, final?: Result, warnings?: string[]}} Heard
 */

const FILE_CHUNK = 1 << 14;

export class Call {
  isEnded = false;

  /**
   * A browser hides why a WebSocket was refused, so a plain request asks.
   * @param {import("./api.js").Options} options
   * @param {(heard: Heard) => void} hear
   * @returns {Promise<Call>}
   */
  static async open(options, hear) {
    const url = address("v1/stream").href.replace(/^http/, "ws");
    const socket = new WebSocket(url, secret() ? ["otolith", `bearer.${secret()}`] : ["otolith"]);
    const isOpen = await new Promise((settle) => {
      socket.onopen = () => settle(true);
      socket.onclose = () => settle(false);
    });
    if (!isOpen) {
      await request({ method: "POST", path: "v1/check-grammar", text: "a" });
      throw new Error("The server took no stream. It may be busy, or a proxy may not pass WebSockets.");
    }
    socket.send(JSON.stringify(Object.fromEntries(given(options))));
    return new Call(socket, hear);
  }

  /** @param {WebSocket} socket @param {(heard: Heard) => void} hear */
  constructor(socket, hear) {
    this.socket = socket;
    /** @type {Promise<Error | null>} It gives the failure, if there was one. */
    this.over = new Promise((settle) => {
      socket.onmessage = ({ data }) => {
        const event = JSON.parse(data);
        if (event.error) settle(new Refusal(event.error.status, event.error.detail));
        else hear(event);
      };
      socket.onclose = ({ code }) => settle(code === 1000 ? null : new Error("The connection was lost."));
    });
  }

  /** @returns {boolean} */
  get takesAudio() {
    return !this.isEnded && this.socket.readyState === WebSocket.OPEN;
  }

  /** @param {ArrayBuffer | Int16Array} audio @returns {void} */
  send(audio) {
    if (this.takesAudio) this.socket.send(audio);
  }

  /** @param {File} file @returns {Promise<void>} */
  async play(file) {
    for (let at = 0; at < file.size && this.takesAudio; at += FILE_CHUNK) {
      this.send(await file.slice(at, at + FILE_CHUNK).arrayBuffer());
      while (this.takesAudio && this.socket.bufferedAmount > 8 * FILE_CHUNK) {
        await new Promise((wake) => setTimeout(wake, 20));
      }
    }
    this.end();
  }

  /** @returns {void} */
  end() {
    if (this.takesAudio) this.socket.send('{"end": true}');
    this.isEnded = true;
  }
}
