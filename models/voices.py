#!/usr/bin/env python3
"""Writes a corpus of synthetic numbers in many accents. Usage: models/voices.py FOLDER

It needs espeak-ng and flite, and the Python packages huggingface_hub, numpy and onnxruntime.
The corpus has no speaker labels, so training never holds its voices out or calibrates on them.
"""

import json
import random
import subprocess
import sys
import wave
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download

Speaker = Callable[[list[str], random.Random, Path], None]

# Each word as natives, learners and children say it. The first form is as likely as two others.
SOUNDS = {
    "zero": "zˈiəɹəʊ zˈiːɹoʊ zˈɪɹəʊ zˈɛɹəʊ zˈiːɹɔː zˈeɪɹɔː sˈiːɹəʊ zˈɛɹɒ",
    "oh": "ˈəʊ ˈɔː",
    "one": "wˈɒn wˈʌn wˈɑːn wˈan wˈɔːn",
    "two": "tˈuː tˈʊ tjˈuː tˈʊuː",
    "three": "θɹˈiː θɹˈɪ sɹˈiː fɹˈiː θwˈiː",
    "four": "fˈɔː fˈɔːɹ fˈɔːə fˈʊə fˈɒɹ",
    "five": "fˈaɪv fˈaɪf fˈɑːɪv fˈɑːv",
    "six": "sˈɪks sˈiːks sˈɛks sˈɪks",
    "seven": "sˈɛvən sˈɛvn sˈɛvɛn sˈɛvɪn zˈɛvən sˈɛbən sˈɛfən",
    "eight": "ˈeɪt ˈɛɪt ˈɛt ˈeɪts ˈeɪd",
    "nine": "nˈaɪn nˈɑːɪn nˈaɪnə nˈɑːn",
}
LENGTHS = (1, 1, 2, 3, 4, 5, 6, 7)
PIPER = {"en_US-ljspeech-medium": 260, "en_US-john-medium": 340, "en_GB-cori-high": 160}
FLITE = {"awb": 90, "rms": 60, "slt": 40, "kal16": 50}
ESPEAK_STRINGS = 200
ESPEAK_ACCENTS = ("en-us", "en-gb", "en-gb-scotland", "en-gb-x-rp", "en-gb-x-gbclan", "en-029")
ESPEAK_VARIANTS = ("m1", "m2", "m3", "m4", "m7", "f1", "f2", "f3", "f4", "klatt", "klatt2")


def phrase(words: list[str], rng: random.Random) -> str:
    """Some callers pause after each digit, and some never do."""
    pausing = rng.choice((0, 0.3, 1))
    return " ".join(word + "," * (rng.random() < pausing) for word in words).rstrip(",") + "."


def piper(name: str) -> Speaker:
    language, voice, quality = name.split("-")
    stem = f"en/{language}/{voice}/{quality}/{name}.onnx"
    network, card = (hf_hub_download("rhasspy/piper-voices", stem + end) for end in ("", ".json"))
    settings = json.loads(Path(card).read_text(encoding="utf-8"))
    session, ids = onnxruntime.InferenceSession(network), settings["phoneme_id_map"]

    def speak(words: list[str], rng: random.Random, file: Path) -> None:
        forms = [SOUNDS[word].split() for word in words]
        text = phrase([rng.choice(own[:1] + own) for own in forms], rng)
        letters = [it for letter in f"^{text}" for it in ids[letter] + ids["_"]] + ids["$"]
        noise, slowness, jitter = rng.uniform(0.4, 0.9), rng.uniform(0.8, 1.4), rng.uniform(0.3, 1)
        inputs = {
            "input": np.array([letters]),
            "input_lengths": np.array([len(letters)]),
            "scales": np.array([noise, slowness, jitter], np.float32),
        }
        samples = session.run(None, inputs)[0].ravel()
        with wave.open(str(file), "wb") as out:
            out.setparams((1, 2, settings["audio"]["sample_rate"], 0, "NONE", ""))
            out.writeframes((samples * 16000 / np.abs(samples).max()).astype("<i2").tobytes())

    return speak


def flite(voice: str, words: list[str], rng: random.Random, file: Path) -> None:
    stretch = f"duration_stretch={rng.uniform(0.8, 1.4):.2f}"
    command = ["flite", "-voice", voice, "--setf", stretch, "-t", phrase(words, rng)]
    subprocess.run([*command, "-o", file], check=True)


def espeak(words: list[str], rng: random.Random, file: Path) -> None:
    voice = f"{rng.choice(ESPEAK_ACCENTS)}+{rng.choice(ESPEAK_VARIANTS)}"
    manner = ["-s", str(rng.randint(120, 200)), "-p", str(rng.randint(25, 80))]
    subprocess.run(["espeak-ng", "-v", voice, *manner, "-w", file, phrase(words, rng)], check=True)


def main(folder: Path) -> None:
    onnxruntime.set_seed(0)
    speakers: list[tuple[str, Speaker, int]] = [("espeak", espeak, ESPEAK_STRINGS)]
    speakers += [(name, partial(flite, name), count) for name, count in FLITE.items()]
    speakers += [(name, piper(name), count) for name, count in PIPER.items()]
    folder.mkdir(parents=True, exist_ok=True)
    rng, transcripts, files = random.Random(0), [], []
    for name, speak, count in speakers:
        for number in range(count):
            words, key = rng.choices(list(SOUNDS), k=rng.choice(LENGTHS)), f"{name}-{number}"
            speak(words, rng, folder / f"{key}.wav")
            transcripts.append(f"{key} {' '.join(words)}\n")
            files.append(f"{key} {key}.wav\n")
    (folder / "text").write_text("".join(transcripts))
    (folder / "wav.scp").write_text("".join(files))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
