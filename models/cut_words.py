#!/usr/bin/env python3
"""Cuts single words and digit strings out of read sentences, for calibration.

The built-in models were trained on every open recording of digits at hand. This gives numbers in
real voices that they have not heard. Usage: models/cut_words.py CTM DATA_FOLDER OUT_FOLDER, where
CTM is what `otolith align` prints for that Kaldi data folder. It needs ffmpeg.
"""

import random
import subprocess
import sys
import wave
from collections import defaultdict
from pathlib import Path

RATE = 8000
DIGITS = "zero one two three four five six seven eight nine oh".split()
HOMOPHONES = {"won": "one", "too": "two", "to": "two", "for": "four", "ate": "eight"}
# A shorter word is too reduced to stand alone. Words such as "to" must be longer still.
LEAST_SECONDS = 0.25
LEAST_SECONDS_OF_OTHERS = 0.35
OTHER_WORDS_PER_SPEAKER = 6
STRINGS_PER_SPEAKER = 8

Cut = tuple[str, Path, float, float]


def table(file: Path) -> dict[str, str]:
    return dict(line.split(None, 1) for line in file.read_text().splitlines())


def samples(cut: Cut) -> bytes:
    _, file, start, length = cut
    fades = f"afade=d=0.01,afade=t=out:st={length:.2f}:d=0.02"
    span = ["-ss", f"{max(0, start - 0.01):.2f}", "-t", f"{length + 0.02:.2f}"]
    output = ["-af", fades, "-ac", "1", "-ar", str(RATE), "-f", "s16le", "-"]
    return subprocess.check_output(["ffmpeg", "-v", "error", *span, "-i", str(file), *output])


def main(ctm: Path, corpus: Path, out: Path) -> None:
    files, speakers = table(corpus / "wav.scp"), table(corpus / "utt2spk")
    digits: defaultdict[str, list[Cut]] = defaultdict(list)
    others: defaultdict[str, list[Cut]] = defaultdict(list)
    for name, _, start, length, word, *_ in map(str.split, ctm.read_text().lower().splitlines()):
        place = corpus / files[name], float(start), float(length)
        if word in DIGITS and float(length) >= LEAST_SECONDS:
            digits[speakers[name]].append((word, *place))
        elif word.isalpha() and float(length) >= LEAST_SECONDS_OF_OTHERS:
            kind = digits if word in HOMOPHONES else others
            kind[speakers[name]].append((HOMOPHONES.get(word, word), *place))

    rng, rows = random.Random(0), ["path\tspeaker\ttext"]
    out.mkdir(parents=True, exist_ok=True)
    for speaker, own in digits.items():
        # Each distinct digit is equally likely, though "one" is by far the commonest in books.
        weights = [1 / sum(other[0] == cut[0] for other in own) for cut in own]
        lengths = rng.choices((1, 1, 2, 3, 4, 5, 7), k=min(STRINGS_PER_SPEAKER, len(own)))
        utterances = [rng.choices(own, weights, k=min(it, len(own))) for it in lengths]
        short = [cut for cut in others[speaker] if len(cut[0]) <= 6]
        count = min(OTHER_WORDS_PER_SPEAKER, len(own), len(short))
        utterances += [[cut] for cut in rng.sample(short, count)]
        audio = {cut: samples(cut) for cut in {cut for cuts in utterances for cut in cuts}}
        for cuts in utterances:
            with wave.open(str(out / f"{len(rows)}.wav"), "wb") as file:
                file.setparams((1, 2, RATE, 0, "NONE", ""))
                for cut in cuts:
                    file.writeframes(bytes(2 * rng.randrange(RATE // 4)) + audio[cut])
            rows.append(f"{len(rows)}.wav\t{speaker}\t{' '.join(cut[0] for cut in cuts)}")
    (out / "metadata.tsv").write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
