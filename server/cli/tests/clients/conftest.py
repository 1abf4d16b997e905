"""Real clients against the binary. They need .ci/tools and a release build with the examples."""

import contextlib
import json
import os
import re
import subprocess
import time
import urllib.request
from pathlib import Path

import pytest
from websockets.sync.client import connect

CHECKOUT = Path(__file__).resolve().parents[4]
BINARY = Path(os.environ.get("OTOLITH_BINARIES", CHECKOUT / "target/release")).resolve() / "otolith"
SAMPLES = CHECKOUT / "models/samples"
NUMBER = "four one five nine two six"
os.environ["NO_PROXY"] = os.environ["no_proxy"] = "*"


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, timeout=120, **options)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


@contextlib.contextmanager
def serving(folder, *flags):
    log = folder / "server.log"
    command = [BINARY, "serve", "--listen=127.0.0.1:0", f"--store=sqlite://{folder}/store", *flags]
    with log.open("w") as file, subprocess.Popen(command, stderr=file) as process:
        try:
            while not (found := re.search(r"listening on http://([\d.:]+)", log.read_text())):
                assert process.poll() is None, log.read_text()
                time.sleep(0.05)
            yield found[1]
        finally:
            process.kill()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("open")) as address:
        yield address


@pytest.fixture(scope="session")
def keyed(tmp_path_factory):
    """A server's address, and its key."""
    folder = tmp_path_factory.mktemp("keyed")
    key = run(BINARY, "key", "add", "pbx", "--scopes=recognize,adapt", f"--keys={folder}/keys")
    with serving(folder, f"--keys={folder}/keys") as address:
        yield address, key.decode().strip()


@pytest.fixture(scope="session")
def speech(tmp_path_factory):
    """Two utterances with a pause between, as whatever sox's arguments ask for."""
    both = tmp_path_factory.mktemp("audio") / "both.wav"
    run("sox", "-D", SAMPLES / "digits.wav", SAMPLES / "menu.wav", both, "pad", "1.5@2.33", "1.5")

    def convert(kind, *flags):
        run("sox", "-D", both, *flags, both.with_name(f"converted.{kind}"))
        return both.with_name(f"converted.{kind}").read_bytes()

    return convert


def chunks(audio, size):
    return [audio[start : start + size] for start in range(0, len(audio), size)]


def recognize(server, audio, query=""):
    with urllib.request.urlopen(f"http://{server}/v1/recognize?{query}", audio) as reply:
        return json.load(reply)


def own_finals(server, audio, query=""):
    with connect(f"ws://{server}/v1/stream?{query}") as socket:
        socket.send(audio)
        socket.send('{"end": true}')
        finals = [event["final"] for event in map(json.loads, socket) if "final" in event]
    assert len(finals) == 2
    return [final["text"] for final in finals]
