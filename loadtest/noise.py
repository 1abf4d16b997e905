#!/usr/bin/env python3
"""Measures a running server in noise. docs/performance.md has the figures and the recordings.

orders CLEAN NOISY GRAMMAR   accuracy, confidence and speed of detection on the coffee orders
starts NOISE...              false speech_started events on files of noise alone
digits CORPUS...             how often Vosk's, Google's and OpenAI's protocols give digits

CLEAN, NOISY and CORPUS are Kaldi data folders. OTOLITH_SERVER names the server. It needs ffmpeg.
"""

import json
import os
import re
import statistics
import subprocess
import sys
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import grpc
from google.cloud import speech
from google.cloud.speech_v1.services.speech.transports import SpeechGrpcTransport
from openai import OpenAI
from websockets.sync.client import connect

SERVER = os.environ.get("OTOLITH_SERVER", "127.0.0.1:8080")
RATE = 16000
AMOUNT = r"((a (little )?bit of|some|a lot of|lots of) )?"
SLOTS = {
    "size": r"small|medium(?! roast)|large|\w+ ounce",
    "roast": r"\w+ roast",
    "numberOfShots": r"\w+ shot",
    "coffeeDrink": r"americano|cappuccino|espresso|latte|(iced )?mocha|((drip|house|iced) )?coffee",
    "milkAmount": AMOUNT + r"(((skim|whole|soy|almond) )?milk|cream)",
    "sugarAmount": AMOUNT + r"((brown )?sugar|sweetener)",
}


def table(file: Path) -> dict[str, str]:
    return dict(line.split(None, 1) for line in file.read_text().splitlines())


def recordings(corpus: Path) -> dict[str, bytes]:
    return {name: samples(corpus / file) for name, file in table(corpus / "wav.scp").items()}


def samples(file: Path) -> bytes:
    output = ["-ac", "1", "-ar", str(RATE), "-f", "s16le", "-"]
    return subprocess.check_output(["ffmpeg", "-v", "error", "-i", str(file), *output])


def stream(audio: bytes, config: dict[str, Any]) -> list[Any]:
    with connect(f"ws://{SERVER}/v1/stream", max_queue=None) as socket:
        socket.send(json.dumps({"config": {"sample_rate": RATE, "speech_events": True, **config}}))
        for start in range(0, len(audio), 2 * RATE):
            socket.send(audio[start : start + 2 * RATE])
        socket.send('{"end": true}')
        return [json.loads(message) for message in socket]


def recognize(audio: bytes, grammar: Path) -> dict[str, Any]:
    form = ["-F", "audio=@-", "-F", f"grammar=@{grammar}", "-F", f"sample_rate={RATE}"]
    command = ["curl", "-sS", "--fail-with-body", *form, f"http://{SERVER}/v1/recognize"]
    return dict(json.loads(subprocess.check_output(command, input=audio)))


def onset(clean: bytes) -> float:
    """When a clean recording first stays within 25 dB of its peak for 50 ms."""
    values, size = array("h", clean), RATE // 100
    powers = [sum(it * it for it in values[at : at + size]) for at in range(0, len(values), size)]
    least = max(max(powers) / 10**2.5, sorted(powers)[len(powers) // 10] * 10**1.2)
    return next(at for at in range(len(powers)) if min(powers[at : at + 5]) >= least) / 100


def is_announced(audio: bytes, seconds: float) -> bool:
    """Whether speech_started has come when so much audio has been sent."""
    with connect(f"ws://{SERVER}/v1/stream?digits&sample_rate={RATE}") as socket:
        socket.send(audio[: 2 * int(seconds * RATE)])
        try:
            return "speech_started" in json.loads(socket.recv(timeout=0.3))
        except TimeoutError:
            return False


def orders(clean: Path, noisy: Path, grammar: Path) -> None:
    references = {name: json.loads(text) for name, text in table(clean / "text").items()}
    sounds = {corpus: recordings(corpus) for corpus in (clean, noisy)}
    for corpus, own in sounds.items():
        results = {name: recognize(audio, grammar) for name, audio in own.items()}
        right = {name for name, it in results.items() if slots(it["text"]) == references[name]}
        accepted = {name for name, it in results.items() if it["accepted"]}
        print(
            f"{corpus}: {len(right) / len(results):.1%} right,",
            f"mean confidence {statistics.mean(it['confidence'] for it in results.values()):.1%},",
            f"{len(accepted) / len(results):.1%} accepted,",
            f"of which {len(accepted - right) / len(accepted):.1%} are wrong",
        )
    prompt = [is_announced(it, onset(sounds[clean][name]) + 0.3) for name, it in own.items()]
    print(f"{noisy}: {statistics.mean(prompt):.1%} are announced within 300 ms")


def slots(text: str) -> dict[str, str]:
    return {name: found[0] for name, it in SLOTS.items() if (found := re.search(it, text))}


def starts(*files: Path) -> None:
    sounds = [samples(file) for file in files]
    count = sum("speech_started" in it for audio in sounds for it in stream(audio, {"digits": {}}))
    print(f"{count} false starts in {sum(map(len, sounds)) / (2 * RATE * 60):.1f} minutes")


def vosk_texts(audio: bytes) -> Iterator[str]:
    with connect(f"ws://{SERVER}/vosk?grammar=digits&sample_rate={RATE}") as socket:
        for message in audio, '{"eof": 1}':
            socket.send(message)
            yield json.loads(socket.recv()).get("text", "").replace("[unk]", "").strip()


def digits(*corpora: Path) -> None:
    openai = OpenAI(base_url=f"http://{SERVER}/v1", api_key="none").audio.transcriptions
    options = {"grammar": "digits", "sample_rate": RATE}
    transport = SpeechGrpcTransport(channel=grpc.insecure_channel(SERVER))
    google = speech.SpeechClient(transport=transport)
    adaptation = {"abnf_grammar": {"abnf_strings": ["digits"]}}
    config = speech.RecognitionConfig(sample_rate_hertz=RATE, adaptation=adaptation)
    for corpus in corpora:
        clips, counts = recordings(corpus).values(), [0, 0, 0]
        for audio in clips:
            counts[0] += any(list(vosk_texts(audio)))
            content = speech.RecognitionAudio(content=audio)
            counts[1] += bool(google.recognize(config=config, audio=content).results)
            counts[2] += bool(openai.create(model="whisper-1", file=audio, extra_body=options).text)
        print(f"{corpus}: of {len(clips)} clips, Vosk, Google and OpenAI give digits for {counts}")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["orders", clean, noisy, grammar]:
            orders(Path(clean), Path(noisy), Path(grammar))
        case ["starts", *files]:
            starts(*map(Path, files))
        case ["digits", *corpora]:
            digits(*map(Path, corpora))
        case _:
            sys.exit(__doc__)
