#!/usr/bin/env python3
"""Writes tunes of random instruments, chords and drums. Usage: models/music.py FOLDER"""

import math
import random
import sys
import wave
from array import array
from pathlib import Path

RATE = 8000
SECONDS = 10
TUNES = 60
SCALE = (0, 2, 4, 5, 7, 9, 11)


def play(mix: list[float], rng: random.Random, beat: float, lowest_hz: float) -> None:
    """Adds the line of one instrument."""
    slope, gain = rng.uniform(0.5, 2.5), 10 ** rng.uniform(-1, 0)
    partials = [(k, rng.random() / k**slope) for k in range(1, 13)]
    attack, decay = 10 ** rng.uniform(-2.5, -0.7), rng.choice((0.1, 0.3, 1, 10))
    vibrato, start = rng.choice((0, 0, 0.01)), 0
    cycle = [
        sum(size * math.sin(2 * math.pi * k * i / 1024) for k, size in partials)
        for i in range(1024)
    ]
    while start < len(mix):
        length = int(RATE * beat * rng.choice((0.5, 0.5, 1, 1, 2, 4)))
        hz = lowest_hz * 2 ** (rng.randrange(2) + rng.choice(SCALE) / 12)
        phase = 0.0
        for i in range(min(length + RATE // 4, len(mix) - start)):
            t = i / RATE
            phase += hz * (1 + vibrato * math.sin(35 * t)) / RATE
            fall = t / decay + 20 * max(0, i - length) / RATE
            level = gain * min(1, t / attack) * math.exp(-fall)
            mix[start + i] += level * cycle[int(1024 * phase) % 1024]
        start += length


def drum(mix: list[float], rng: random.Random, beat: float) -> None:
    gain, decay, dullness = 10 ** rng.uniform(-1, 0), rng.uniform(0.01, 0.1), rng.random()
    step = int(RATE * beat * rng.choice((0.5, 1, 2)))
    for start in range(rng.choice((0, step // 2)), len(mix), step):
        value = 0.0
        for i in range(min(step, len(mix) - start)):
            value = dullness * value + rng.uniform(-1, 1)
            mix[start + i] += gain * value * math.exp(-i / RATE / decay)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(TUNES):
        rng, mix = random.Random(number), [0.0] * (RATE * SECONDS)
        beat, key = rng.uniform(0.25, 0.8), rng.uniform(55, 110)
        for _ in range(rng.randint(1, 5)):
            play(mix, rng, beat, key * 2 ** rng.randrange(3))
        for _ in range(rng.randrange(4)):
            drum(mix, rng, beat)
        gain = 20000 / max(map(abs, mix))
        with wave.open(str(folder / f"{number}.wav"), "wb") as file:
            file.setparams((1, 2, RATE, 0, "NONE", ""))
            file.writeframes(array("h", (int(gain * it) for it in mix)).tobytes())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
