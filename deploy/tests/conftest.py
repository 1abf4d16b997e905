"""The tests need Docker, .ci/tools, the corpora, and `cargo build --release --workspace`."""

import os
import subprocess
import time
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
DEPLOY = CHECKOUT / "deploy"
BINARIES = Path(os.environ.get("OTOLITH_BINARIES", CHECKOUT / "target/release"))
SHARED = Path(os.environ.get("OTOLITH_SHARED", CHECKOUT.parent / "shared"))
SAMPLE = CHECKOUT / "models/samples/digits.wav"


def run(*command, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout.strip()


def eventually(look, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline, "it never came"
        time.sleep(0.2)
    return found


def ask(url, *arguments):
    """The status and the body. The status is 0 if nothing answers."""
    curl = [
        "curl",
        "-s",
        "--noproxy",
        "*",
        "-m",
        "70",
        "-w",
        "\n%{http_code}",
        *map(str, arguments),
        url,
    ]
    body, _, status = subprocess.run(
        curl, capture_output=True, text=True, check=False
    ).stdout.rpartition("\n")
    return int(status), body


def dials(url):
    return '"digits":"415926"' in ask(f"{url}/v1/digits", "--data-binary", f"@{SAMPLE}")[1]


@pytest.fixture(scope="session")
def image():
    run(DEPLOY / "image", BINARIES / "otolith", "otolith-test")
    return "otolith-test"
