#!/usr/bin/env python3
"""Writes a corpus in synthetic voices, which no built-in acoustic model is trained on.

It has digit strings, spelled letters, and words that sound like digits, in native and foreign
accents. Usage: models/voices.py FOLDER [SEED]. It needs espeak-ng and flite.
"""

import random
import string
import subprocess
import sys
from pathlib import Path

UTTERANCES_PER_VOICE = 14
DIGITS = "zero one two three four five six seven eight nine".split()
LARGER_NUMBERS = """ten eleven twelve thirteen fourteen fifteen sixteen seventeen eighteen nineteen
    twenty thirty forty fifty sixty seventy eighty ninety hundred thousand""".split()
# How many digits come before and after such a number.
GROUPINGS = ((0, 0), (0, 1), (0, 1), (1, 0), (1, 1), (2, 1))
NEAR_MISSES = """first second third
    hero own what when want run do who you true tree free see door more floor fine fire live hi
    sit fix sex heaven several wait late hate day night line mine no go so hello sorry agent
    help back next repeat okay yeah please operator""".split()
ENGLISH_ACCENTS = "en-us en-gb en-gb-scotland en-gb-x-rp en-gb-x-gbclan en-029 en-us-nyc".split()
# The English digits as a speaker of each language would spell them.
FOREIGN_DIGITS = {
    "de": "sirro uann tu ßrie for faiw ßix ßewen eht nein",
    "es": "siro uan tu zri for faif siks seven eit nain",
    "fr": "ziro ouane tou sri fore faïve sixe sévène éïte naïne",
    "hi": "ज़ीरो वन टू थ्री फ़ोर फ़ाइव सिक्स सेवन एट नाइन",
    "it": "siro uan tu tri for faiv siks seven eit nain",
    "ru": "зиро уан ту сри фор файв сикс сэвэн эйт найн",
}
VARIANTS = "f1 f2 f3 f4 f5 m1 m2 m3 m4 m5 m6 m7 klatt klatt2 linda steph".split()
FLITE_VOICES = "awb rms slt kal16".split()


def choose_words(rng: random.Random, only_digits: bool) -> list[str]:
    kind = 0.0 if only_digits else rng.random()
    if kind < 0.5:
        return rng.choices(DIGITS, k=rng.choice((1, 1, 2, 3, 4, 5, 7, 10)))
    if kind < 0.65:
        return rng.choices(string.ascii_lowercase.replace("a", ""), k=rng.randint(2, 8))
    if kind < 0.85:
        return [rng.choice(NEAR_MISSES)]
    # A number that is said in groups, such as "forty two", holds digits but is no digit string.
    before, after = (rng.choices(DIGITS[1:], k=count) for count in rng.choice(GROUPINGS))
    return [*before, rng.choice(LARGER_NUMBERS), *after]


def command(engine: str, voice: str, text: str, file: Path, rng: random.Random) -> list[str]:
    if engine == "flite":
        stretch = f"duration_stretch={rng.uniform(0.8, 1.3):.2f}"
        return ["flite", "-voice", voice, "--setf", stretch, "-t", text, "-o", str(file)]
    manner = ["-s", str(rng.randint(120, 200)), "-p", str(rng.randint(30, 75))]
    return ["espeak-ng", "-v", voice, *manner, "-w", str(file), text]


def main(folder: Path, seed: int) -> None:
    rng, rows = random.Random(seed), ["path\tspeaker\ttext"]
    folder.mkdir(parents=True, exist_ok=True)
    accents = [*ENGLISH_ACCENTS, *FOREIGN_DIGITS]
    voices = [("espeak-ng", f"{it}+{kind}") for it in accents for kind in rng.sample(VARIANTS, 5)]
    for number, (engine, voice) in enumerate(voices + [("flite", it) for it in FLITE_VOICES] * 8):
        foreign = FOREIGN_DIGITS.get(voice.partition("+")[0])
        spellings = dict(zip(DIGITS, foreign.split(), strict=True)) if foreign else {}
        for _ in range(UTTERANCES_PER_VOICE):
            words, file = choose_words(rng, bool(foreign)), folder / f"{len(rows)}.wav"
            separator = rng.choice((" ", ", ")) if set(words).isdisjoint(LARGER_NUMBERS) else " "
            text = separator.join(spellings.get(word, word) for word in words)
            subprocess.run(command(engine, voice, text, file, rng), check=True)
            rows.append(f"{file.name}\t{engine}-{number}\t{' '.join(words)}")
    (folder / "metadata.tsv").write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) == 3 else 0)
