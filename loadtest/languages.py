#!/usr/bin/env python3
"""Prints the tables of docs/language-results.md and draws its figure.

Usage: loadtest/languages.py WORK [sw] [yo] [es]. Run it in the checkout, after a release build.
Models that are already in WORK are used again.
"""

import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

OTOLITH = os.environ.get("OTOLITH", "target/release/otolith")
CORPORA = Path(os.environ.get("OTOLITH_SHARED", "../shared")).resolve() / "corpora"
TAUGHT = dict(es="spanish", fr="french", it="italian", ru="russian", wo="wolof", yo="yoruba")
ENTROPIES = (0, 0.25, 0.5, 0.75, 1, 1.25, 1.5)
COLOURS = ("#1b6ca8", "#c0392b", "#2e7d32")


@dataclass
class Language:
    code: str
    text: Path
    # With transcripts, and with listeners' answers for some or all utterances.
    train: Path
    # More audio for self-training.
    more: list[Path]
    # The listeners' transcripts of this one are scored.
    heard: Path
    tests: list[Path]
    seed: Path | str
    channel: list[str | Path]


def otolith(*arguments: object) -> str:
    done = subprocess.run([OTOLITH, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def table(file: Path) -> dict[str, str]:
    return dict(line.split(maxsplit=1) for line in file.read_text().splitlines())


def subset(corpus: Path, ids: list[str], out: Path) -> Path:
    out.mkdir(parents=True, exist_ok=True)
    for name, prefix in (("wav.scp", f"{corpus}/"), ("text", "")):
        rows = table(corpus / name)
        (out / name).write_text("".join(f"{it} {prefix}{rows[it]}\n" for it in ids))
    return out


def prepare(code: str, work: Path) -> Language:
    if code == "sw":
        at = CORPORA / "swahili"
        tests = [at / "dev", at / "test", at / "test-other"]
        more = [at / "untranscribed"]
        return Language(code, at / "unspoken.txt", at / "train", more, tests[0], tests, "multi", [])
    seed = work / f"without-{code}"
    if not (seed / "channel.json").exists():
        subprocess.run(["models/train-multi", seed, code], check=True, stderr=subprocess.DEVNULL)
    channel: list[str | Path] = ["--channel", seed / "channel.json"]
    if code == "yo":
        train, text = CORPORA / "yoruba/train", CORPORA / "yoruba/marked.txt"
        return Language(code, text, train, [], train, [CORPORA / "yoruba/test"], seed, channel)
    # Spanish has one set. What no listener heard is shared between the text and the test.
    whole = CORPORA / "spanish/train"
    answers, said = (whole / "mismatched.csv").read_text(), table(whole / "text")
    heard = {line.split(",")[0] for line in answers.splitlines()}
    rest = [it for it in said if it not in heard]
    train = subset(whole, [it for it in said if it in heard], work / "es/train")
    (train / "mismatched.csv").write_text(answers)
    text, test = work / "es/text.txt", subset(whole, rest[1::2], work / "es/test")
    text.write_text("".join(said[it] + "\n" for it in rest[::2]))
    return Language(code, text, train, [], train, [test], seed, channel)


def errors(model: Path | str, test: Path, *unit: str) -> str:
    report = otolith("eval", "--threads=1", "--format=json", "--model", model, *unit, test)
    return f"{json.loads(report)['wer']:.1f}"


def row(it: Language, work: Path, name: str, flags: list[object]) -> str:
    out = work / it.code / re.sub(r"\W+", "-", name)
    if not out.exists():
        inputs = ["--lang", it.code, "--text", it.text, "--model", it.seed, *it.channel]
        otolith("adapt", "language", "--threads=1", "--out", out, *inputs, *flags)
    cells = [
        errors(out / "graph_phones", test, "--phones", it.code)
        + f" ({errors(out, test, '--letters')})"
        for test in it.tests
    ]
    return f"| {name} | {' | '.join(cells)} |"


def print_rows(it: Language, work: Path, courses: dict[str, list[object]]) -> None:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for line in pool.map(lambda course: row(it, work, *course), courses.items()):
            print(line, flush=True)


def compare(it: Language, work: Path) -> None:
    print(f"\n| {it.code} | {' | '.join(test.name for test in it.tests)} |")
    print("|---" * (1 + len(it.tests)) + "|")
    universal = [errors(it.seed, test, "--phones", it.code) for test in it.tests]
    print(f"| Seed, universal | {' | '.join(universal)} |")
    deaf: list[object] = ["--no-listeners", it.train, *it.more]
    courses: dict[str, list[object]] = {
        "Seed, language-specific": ["--until=seed", it.train],
        "Self-trained, MAP": ["--until=map", *deaf],
        "PT best path, MAP": ["--until=map", "--entropy=0", it.train],
        "Full PT, MAP": ["--until=map", it.train],
        "Self-trained, whole course": deaf,
        "Full PT, whole course": [it.train],
        "Native": ["--no-listeners", "--native", it.train],
    }
    if it.more:
        courses["Full PT, whole course, with untranscribed"] = [it.train, *it.more]
    print_rows(it, work, courses)


def compare_networks(it: Language, work: Path) -> None:
    seed, recipe = work / f"network-without-{it.code}", work / "network.toml"
    if not seed.exists():
        names = {"en": "libri", **TAUGHT}.items()
        lessons = [f"{code}={CORPORA}/{name}/train" for code, name in names if code != it.code]
        base = ["--recipe=loadtest/recipes/seed-network.toml", "--from", it.seed]
        otolith("train", *base, "--out", seed, *lessons)
    parts = ["models/recipes/language.toml", "loadtest/recipes/language-network.toml"]
    recipe.write_text("\n".join(Path(part).read_text() for part in parts))
    speech = ["--recipe", recipe, it.train]
    courses: dict[str, list[object]] = {
        "Multilingual network": ["--until=seed", *speech],
        "Multilingual network, self-trained": ["--until=map", "--no-listeners", *speech, *it.more],
        "Multilingual network, on PTs": ["--until=map", *speech],
        "Own network, on PTs and self-trained on the rest": [*speech, *it.more],
        "Own network, native": ["--no-listeners", "--recipe", recipe, "--native", it.train],
    }
    print_rows(replace(it, seed=seed), work, courses)


def curve(it: Language, work: Path) -> list[tuple[float, float]]:
    """The bits for each phone and the errors of the closest path, at each pruning."""
    points, out = [], work / it.code / "lattices"
    for entropy in ENTROPIES:
        inputs = ["--lang", it.code, "--text", it.text, *it.channel, it.heard]
        otolith("pt", "make", "--force", "--entropy", entropy, "--out", out, *inputs)
        report = otolith("pt", "score", out, it.heard, "--lang", it.code)
        bits, _, closest = map(float, re.findall(r"([\d.]+) (?:bits|%)", report))
        points.append((bits, closest))
    print(f"{it.code}: the best path has {points[0][1]} % errors; closest paths: {points}")
    return points


def draw(curves: dict[str, list[tuple[float, float]]]) -> str:
    def at(bits: float, percent: float) -> tuple[float, float]:
        return round(60 + 300 * bits, 1), round(270 - 4 * percent, 1)

    def label(x: float, y: float, text: object, more: str = "") -> str:
        return f'<text x="{x}" y="{y}" text-anchor="middle" {more}>{text}</text>'

    parts = ['<rect width="540" height="320" fill="white"/>']
    for percent in range(0, 61, 10):
        y = at(0, percent)[1]
        parts += [f'<path d="M60 {y}H510" stroke="#ddd"/>', label(45, y + 4, percent)]
    parts += [label(at(bits, 0)[0], 288, bits) for bits in ENTROPIES]
    parts.append(label(285, 310, "Entropy, bits for each phone"))
    parts.append(label(-150, 18, "Phone errors of the closest path, %", 'transform="rotate(-90)"'))
    for number, (code, points) in enumerate(curves.items()):
        line, colour = " ".join(f"{x},{y}" for x, y in (at(*it) for it in points)), COLOURS[number]
        parts.append(f'<polyline points="{line}" fill="none" stroke-width="2" stroke="{colour}"/>')
        parts.append(label(480, 50 + 18 * number, code, f'fill="{colour}"'))
    frame = 'xmlns="http://www.w3.org/2000/svg" viewBox="0 0 540 320" font-family="sans-serif"'
    return "\n".join([f'<svg {frame} font-size="13">', *parts, "</svg>\n"])


def main(work: Path, codes: list[str]) -> None:
    work.mkdir(parents=True, exist_ok=True)
    curves = {}
    for code in codes:
        language = prepare(code, work)
        compare(language, work)
        if code == "sw":
            compare_networks(language, work)
        curves[code] = curve(language, work)
    (work / "entropy.svg").write_text(draw(curves))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:] or ["sw", "yo", "es"])
