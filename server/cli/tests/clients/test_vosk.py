"""A client with the habits of each of Vosk's."""

import json
import re
import time
from pathlib import Path
from socket import SHUT_RDWR

import pytest
from conftest import chunks, own_finals, serving
from websockets.sync.client import connect

EOF = '{"eof" : 1}'


def in_step(socket, frames):
    for frame in frames:
        socket.send(frame)
        yield socket.recv(timeout=30)


def texts(replies):
    return [text for reply in replies if (text := json.loads(reply).get("text"))]


@pytest.mark.parametrize("size", [8000, 3201, 1 << 20])
def test_the_samples_send_a_wav_header_as_audio(server, speech, size):
    audio = speech("wav", "-r8000")
    with connect(f"ws://{server}") as socket:
        socket.send('{ "config" : { "sample_rate" : 8000 } }')
        replies = list(in_step(socket, [*chunks(audio, size), EOF]))
        assert list(socket) == [] and socket.close_code == 1000
    assert " ".join(texts(replies)) == " ".join(own_finals(server, audio))


def test_asterisk_is_silent_between_prompts_and_leaves_without_reading(tmp_path, speech):
    audio, heard = speech("raw", "-r8000"), []
    with serving(tmp_path, "--idle-seconds=1") as server:
        with connect(f"ws://{server}", subprotocols=["ws"], ping_interval=None) as socket:
            assert socket.subprotocol == "ws"
            for reply in in_step(socket, chunks(audio, 3200)):
                if words := texts([reply]):
                    heard += words
                    time.sleep(1.5)
            socket.send(EOF)
            socket.socket.shutdown(SHUT_RDWR)
        assert heard == own_finals(server, audio, "sample_rate=8000")


def test_freeswitch_searches_replies_as_text_and_hangs_up(server, speech):
    audio = speech("raw", "-r8000")
    with connect(f"ws://{server}/vosk/en?sample_rate=8000") as socket:
        kept = [reply for reply in in_step(socket, chunks(audio, 3200)) if '""' not in reply]
        socket.socket.shutdown(SHUT_RDWR)
    finals = [json.loads(reply)["text"] for reply in kept if '"partial"' not in reply]
    assert finals == own_finals(server, audio, "sample_rate=8000") and len(kept) > len(finals)


def test_the_documented_url_for_freeswitch_has_one_colon_and_works(server, speech):
    manual = (Path(__file__).parents[4] / "docs/clients.md").read_text()
    path = re.search(r'"ws://127.0.0.1:8080(/vosk\S+)"', manual)[1].replace("&amp;", "&")
    with connect(f"ws://{server}{path}") as socket:
        replies = list(in_step(socket, [*chunks(speech("raw", "-r8000"), 3200), EOF]))
    assert ":" not in path and texts(replies)


def test_jigasi_sends_long_frames_and_reads_as_it_can(server, speech):
    audio = speech("raw", "-r48000")
    frames = [*chunks(audio, 48000), EOF]
    with connect(f"ws://{server}/vosk/en") as socket:
        for message in ['{"config": {"sample_rate": 48000.0}}', *frames]:
            socket.send(message)
        replies = list(socket)
    assert len(replies) == len(frames)
    assert all({"partial", "text"} & json.loads(reply).keys() for reply in replies)
    assert " ".join(texts(replies)) == " ".join(own_finals(server, audio, "sample_rate=48000"))


def test_the_key_may_be_the_urls_password(keyed):
    server, key = keyed
    with connect(f"ws://pbx:{key}@{server}") as socket:
        assert json.loads(next(in_step(socket, [EOF]))) == {"text": ""}
