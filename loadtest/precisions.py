#!/usr/bin/env python3
"""Prints the tables of docs/accuracy.md that follow Sim and Gales.

Usage: loadtest/precisions.py WORK [SYSTEM...]. Run it in the checkout, after a release build.
Models and results that are already in WORK are used again.
"""

import json
import os
import resource
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

OTOLITH = os.environ.get("OTOLITH", "target/release/otolith")
SHARED = Path(os.environ.get("OTOLITH_SHARED", "../shared")).resolve()
CORPUS, LOCAL = SHARED / "corpora/libri", SHARED / "kaldi/libri/data/local"

START = """
features = { kind = "plp", use_energy = false }
normalize.kind = "means-and-variances"
held_out = { minutes = 4, final_passes = 0, calibrate = false }
stage = [
  { kind = "monophones", method = "baum-welch", passes = 10, minutes = 15, deltas = 3 },
  { kind = "triphones", passes = 10, minutes = 120, leaves = 1200, gaussians = 6000 },
  { kind = "vtln", passes = 12, leaves = 1200, gaussians = 6000 },
"""
HLDA = 'kind = "precision", passes = 4, project = 39'
STC = 'kind = "precision", passes = 4'
EMLLT = f"{STC}, bases = 78, update_vectors = true"
EHLDA = f"{STC}, shared = 13, axes = 39"
# The paper goes from 16 Gaussians for each state to 28.
SPLIT = 'kind = "refine", passes = 6, gaussians = 10500'
TIED = f"{SPLIT}, tie_covariances = true"
MPE = 'kind = "mpe", passes = 4'


@dataclass
class System:
    stages: list[str]
    # The system that it is tested against.
    rival: str = "hlda"


SYSTEMS = {
    "hlda": System([HLDA]),
    "diagonal": System(['kind = "refine", passes = 4']),
    "hlda-emllt": System([f"{HLDA}, bases = 78, update_vectors = true"]),
    "stc": System([STC]),
    "emllt-78": System([EMLLT]),
    "emllt-91": System([f"{STC}, bases = 91, update_vectors = true"]),
    "spam": System([f"{EMLLT}, coefficients = 39"]),
    "hlda-pmm": System([f"{STC}, shared = 13"]),
    "ehlda-pmm": System([EHLDA]),
    "ehlda-pmm-vectors": System([f"{EHLDA}, update_vectors = true"]),
    "hlda-split": System([HLDA, SPLIT]),
    "emllt-split": System([EMLLT, TIED]),
    "hlda-mpe": System([HLDA, MPE]),
    "emllt-mpe": System([EMLLT, MPE], "emllt-78"),
    "hlda-split-mpe": System([HLDA, SPLIT, MPE], "hlda-split"),
    "emllt-split-mpe": System([EMLLT, TIED, MPE], "emllt-split"),
    "hlda-boosted-mmi": System([HLDA, 'kind = "boosted-mmi", passes = 4']),
}


def otolith(*arguments: object) -> subprocess.CompletedProcess[str]:
    done = subprocess.run([OTOLITH, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done


def cpu_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def model(work: Path, name: str) -> Path:
    out, recipe = work / name, work / f"{name}.toml"
    if not out.exists():
        recipe.write_text(START + "".join(f"  {{ {it} }},\n" for it in SYSTEMS[name].stages) + "]")
        inputs = ["--lexicon", LOCAL / "dict/lexicon.txt", "--lm", LOCAL / "lm.arpa"]
        places = ["--checkpoints", work / "stages", "--out", out, CORPUS / "train"]
        log = otolith("train", "--recipe", recipe, *inputs, *places).stderr
        (work / f"{name}.log").write_text(log)
    return out


def heard(work: Path, name: str) -> Path:
    file = work / f"{name}.txt"
    if not file.exists():
        file.write_text(otolith("transcribe", "--model", model(work, name), CORPUS / "test").stdout)
    return file


def result(work: Path, name: str) -> dict[str, Any]:
    file = work / f"{name}.json"
    if not file.exists():
        flags = ["--model", model(work, name), "--against", heard(work, SYSTEMS[name].rival)]
        before = cpu_seconds()
        report = json.loads(otolith("eval", "--format=json", *flags, CORPUS / "test").stdout)
        file.write_text(json.dumps(report | {"cpu_seconds": cpu_seconds() - before}))
    return dict(json.loads(file.read_text()))


def row(work: Path, name: str) -> str:
    report = result(work, name)
    info = json.loads(otolith("model", "describe", "--json", model(work, name)).stdout)
    against = report["against"]
    cells = [
        name,
        f"{info['parameters'] / 1000:,.0f}",
        f"{report['cpu_seconds']:.0f}",
        "{:.1f} ({:.1f} to {:.1f})".format(report["wer"], *report["wer_interval"]),
        SYSTEMS[name].rival,
        "{:+.1f} ({:+.1f} to {:+.1f})".format(against["difference"], *against["interval"]),
        "yes" if against["significant"] else "no",
    ]
    return f"| {' | '.join(cells)} |"


def main(work: Path, names: list[str]) -> None:
    work.mkdir(parents=True, exist_ok=True)
    heads = "System,Thousands of parameters,CPU s,WER,Against,Difference,Significant"
    print(f"| {heads.replace(',', ' | ')} |\n{'|---' * 7}|")
    for name in names:
        print(row(work, name), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:] or list(SYSTEMS))
