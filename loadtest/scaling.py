#!/usr/bin/env python3
"""Checks that a server's CPU time grows no faster than the audio, on each route.

Usage: loadtest/scaling.py OTOLITH [SECONDS]. It starts that binary on Linux, sends SECONDS of audio
(by default 60) and ten times as much, and fails if the second costs over twelve times the first.
"""

import json
import re
import subprocess
import sys
import wave
from collections.abc import Callable
from pathlib import Path

import grpc
from google.cloud import speech
from google.cloud.speech_v1.services.speech.transports import SpeechGrpcTransport
from websockets.sync.client import connect

RATE = 16000
MOST_RATIO = 12
SAMPLE = Path(__file__).parents[1] / "models/samples/digits.wav"
Route = Callable[[bytes], object]


def cpu_seconds(pid: int) -> float:
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(it.read_text().split()[0]) for it in threads) / 1e9


def routes(address: str) -> dict[str, Route]:
    def post(path: str) -> Route:
        form = ["-F", "file=@-", "-F", f"sample_rate={RATE}", f"http://{address}{path}"]
        return lambda audio: subprocess.check_output(["curl", "-sSf", *form], input=audio)

    def stream(path: str, end: str) -> Route:
        def play(audio: bytes) -> object:
            with connect(f"ws://{address}{path}&sample_rate={RATE}", max_queue=None) as socket:
                for start in range(0, len(audio), 2 * RATE):
                    socket.send(audio[start : start + 2 * RATE])
                socket.send(json.dumps({end: True}))
                return list(socket)

        return play

    def google(audio: bytes) -> object:
        transport = SpeechGrpcTransport(channel=grpc.insecure_channel(address))
        config = speech.RecognitionConfig(sample_rate_hertz=RATE)
        content = speech.RecognitionAudio(content=audio)
        return speech.SpeechClient(transport=transport).recognize(config=config, audio=content)

    return {
        "/v1/digits": post("/v1/digits"),
        "/v1/digits?length=6": post("/v1/digits?length=6"),
        "/v1/recognize": post("/v1/recognize"),
        "/v1/audio/transcriptions": post("/v1/audio/transcriptions?grammar=digits"),
        "/v1/stream": stream("/v1/stream?digits", "end"),
        "/vosk": stream("/vosk?model=en", "eof"),
        "gRPC Recognize": google,
    }


def measure(pid: int, address: str, seconds: int) -> float:
    """Prints a row for each route and sound, and returns the worst ratio."""
    with wave.open(str(SAMPLE)) as sample:
        spoken = sample.readframes(sample.getnframes()) + bytes(2 * RATE)
    worst = 0.0
    for name, route in routes(address).items():
        route(spoken)
        for kind, sound in ("speech", spoken), ("silence", bytes(len(spoken))):
            short = sound * max(1, 2 * RATE * seconds // len(sound))
            costs = []
            for audio in [short] * 3 + [short * 10]:
                before = cpu_seconds(pid)
                route(audio)
                costs.append(cpu_seconds(pid) - before)
            usual, long = sorted(costs[:3])[1], costs[3]
            print(f"{name:26}{kind:9}{usual:7.3f} s{long:8.3f} s{long / usual:6.1f} times")
            worst = max(worst, long / usual)
    return worst


def main(binary: str, seconds: str = "60") -> None:
    command = [binary, "serve", "--listen", "127.0.0.1:0", "--log", "info"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            found = (re.search(r"http://([\d.:]+)", line) for line in server.stderr or [])
            worst = measure(server.pid, next(it[1] for it in found if it), int(seconds))
        finally:
            server.kill()
    sys.exit(worst > MOST_RATIO)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) in (2, 3) else sys.exit(__doc__)
