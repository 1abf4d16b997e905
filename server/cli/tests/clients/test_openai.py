import openai
import pytest
from conftest import NUMBER, SAMPLES, recognize, run


def transcribe(server, audio, key="unused", **options):
    client = openai.OpenAI(base_url=f"http://{server}/v1", api_key=key)
    return client.audio.transcriptions.create(file=("call", audio), model="whisper-1", **options)


def test_each_format_gives_our_words(server, speech):
    audio = speech("flac")
    own = recognize(server, audio)
    plain = transcribe(server, audio, language="en", prompt="A call.", temperature=0.2)
    assert plain.text == transcribe(server, audio, response_format="text").strip() == own["text"]
    assert list(transcribe(server, audio, stream=True))[-1].text == own["text"]

    both = ["word", "segment"]
    full = transcribe(server, audio, response_format="verbose_json", timestamp_granularities=both)
    type(full).model_validate(full.to_dict())
    assert (full.language, full.duration) == ("en", own["end"])
    assert [it.to_dict() for it in full.words] == [
        {key: it[key] for key in ("word", "start", "end")} for it in own["words"]
    ]
    assert len(full.segments) == 2 and "".join(it.text for it in full.segments) == " " + own["text"]


def test_ffmpeg_turns_each_kind_of_subtitles_into_the_other(server, speech):
    srt, vtt = (transcribe(server, speech("wav"), response_format=it) for it in ("srt", "vtt"))
    converted = run("ffmpeg", "-f", "webvtt", "-i", "-", "-f", "srt", "-", input=vtt.encode())
    assert converted.decode().split() == srt.split() and srt.count("-->") == 2


def test_our_own_options_go_in_the_body(server):
    audio = (SAMPLES / "digits-phone.wav").read_bytes()
    assert transcribe(server, audio, extra_body={"grammar": "digits"}).text == NUMBER


def test_errors_are_the_clients_own(server, keyed, speech):
    with pytest.raises(openai.NotFoundError) as error:
        transcribe(server, speech("wav"), language="fr")
    assert error.value.code == "unknown_model"
    with pytest.raises(openai.AuthenticationError) as error:
        transcribe(keyed[0], speech("wav"))
    assert error.value.body["message"] == "this API key is not known"
    assert transcribe(keyed[0], speech("wav"), key=keyed[1]).text
