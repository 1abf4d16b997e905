import threading

import grpc
import pytest
from conftest import CHECKOUT, NUMBER, SAMPLES, chunks, own_finals, recognize, run
from google.api_core.exceptions import InvalidArgument, MethodNotImplemented, Unauthenticated
from google.cloud import speech as google
from google.cloud import speech_v1p1beta1
from google.cloud.speech_v1.services.speech.transports import SpeechGrpcTransport
from google.protobuf import descriptor_pb2, descriptor_pool

ALAW = int(speech_v1p1beta1.RecognitionConfig.AudioEncoding.ALAW)
DIGITS = {"content": (SAMPLES / "digits.wav").read_bytes()}


def client(server):
    return google.SpeechClient(transport=SpeechGrpcTransport(channel=grpc.insecure_channel(server)))


def requests(audio):
    return (google.StreamingRecognizeRequest(audio_content=it) for it in chunks(audio, 3200))


def test_our_messages_are_a_subset_of_googles(tmp_path):
    protoc = ["python", "-m", "grpc_tools.protoc", f"-I{CHECKOUT}/proto", f"-o{tmp_path}/ours"]
    run(*protoc, "google/cloud/speech/v1/speech.proto")
    ours = descriptor_pb2.FileDescriptorSet.FromString((tmp_path / "ours").read_bytes()).file[0]

    def compare(scope, message):
        theirs = descriptor_pool.Default().FindMessageTypeByName(f"{scope}.{message.name}")
        for field in message.field:
            twin = theirs.fields_by_name[field.name]
            is_repeated = field.label == field.LABEL_REPEATED
            assert (field.number, field.type, is_repeated) == (
                twin.number,
                twin.type,
                twin.is_repeated,
            )
        for enum in message.enum_type:
            values = theirs.enum_types_by_name[enum.name].values
            # So far only Google's v1p1beta1 names A-law.
            assert {it.name: it.number for it in enum.value if it.name != "ALAW"} == {
                it.name: it.number for it in values
            }
        for nested in message.nested_type:
            compare(theirs.full_name, nested)

    for message in ours.message_type:
        if message.name != "Unread":
            compare(ours.package, message)


@pytest.mark.parametrize(
    "encoding, rate, sox, query",
    [
        ("ENCODING_UNSPECIFIED", 0, ["wav"], ""),
        ("LINEAR16", 0, ["wav"], ""),
        ("LINEAR16", 44100, ["raw", "-r44100"], "sample_rate=44100"),
        ("MULAW", 8000, ["ul", "-r8000"], "sample_rate=8000&encoding=mulaw"),
        (ALAW, 8000, ["al", "-r8000"], "sample_rate=8000&encoding=alaw"),
        ("FLAC", 16000, ["flac"], ""),
    ],
)
def test_both_calls_give_our_words(server, speech, encoding, rate, sox, query):
    audio = speech(*sox)
    config = google.RecognitionConfig(
        encoding=encoding,
        sample_rate_hertz=rate,
        language_code="en-US",
        model="phone_call",
        use_enhanced=True,
        max_alternatives=3,
        enable_word_time_offsets=True,
        enable_word_confidence=True,
    )
    own = recognize(server, audio, f"nbest=3&{query}")
    [result] = client(server).recognize(config=config, audio={"content": audio}).results
    assert [it.transcript for it in result.alternatives] == [
        it["text"] for it in own["alternatives"]
    ]
    for word, twin in zip(result.alternatives[0].words, own["words"], strict=True):
        numbers = [word.start_time.total_seconds(), word.end_time.total_seconds(), word.confidence]
        assert numbers == pytest.approx([twin["start"], twin["end"], twin["confidence"]])

    streaming = google.StreamingRecognitionConfig(config=config, interim_results=True)
    replies = client(server).streaming_recognize(streaming, requests(audio))
    results = [result for reply in replies for result in reply.results]
    finals = [it.alternatives[0].transcript for it in results if it.is_final]
    first, *later = own_finals(server, audio, query)
    assert finals == [first, *(f" {it}" for it in later)] and not results[0].is_final


def test_a_single_utterance_ends_the_stream_while_the_microphone_is_open(server, speech):
    hung_up = threading.Event()

    def microphone():
        yield from requests(speech("wav"))
        hung_up.wait(60)

    streaming = google.StreamingRecognitionConfig(single_utterance=True)
    signal, final = client(server).streaming_recognize(streaming, microphone(), timeout=50)
    hung_up.set()
    assert signal.speech_event_type.name == "END_OF_SINGLE_UTTERANCE"
    assert final.results[0].alternatives[0].transcript == own_finals(server, speech("wav"))[0]


def test_hints_and_a_grammar(server):
    def heard(**config):
        return client(server).recognize(config=config, audio=DIGITS).results[0].alternatives[0]

    assert heard(speech_contexts=[{"phrases": [NUMBER]}]).transcript == NUMBER
    phrases = [{"value": "$OOV_CLASS_DIGIT_SEQUENCE"}]
    assert heard(adaptation={"phrase_sets": [{"phrases": phrases}]}).transcript == NUMBER
    abnf = ["#ABNF 1.0;", "root $a;", f"$a = {NUMBER.upper()} | no;"]
    assert heard(adaptation={"abnf_grammar": {"abnf_strings": abnf}}).transcript == NUMBER.upper()


@pytest.mark.parametrize(
    "name, value",
    [
        ("profanity_filter", True),
        ("alternative_language_codes", ["fr-FR"]),
        ("diarization_config", {"enable_speaker_diarization": True}),
        ("enable_spoken_punctuation", True),
        ("enable_spoken_emojis", True),
        ("transcript_normalization", {"entries": [{"search": "a", "replace": "b"}]}),
        ("adaptation", {"phrase_set_references": ["a"]}),
        ("adaptation", {"custom_classes": [{"custom_class_id": "a"}]}),
        ("encoding", "AMR_WB"),
        ("sample_rate_hertz", -1),
    ],
)
def test_what_we_lack_is_refused_by_name(server, name, value):
    config = google.RecognitionConfig({"language_code": "en-US", name: value})
    with pytest.raises(InvalidArgument, match=name):
        client(server).recognize(config=config, audio=DIGITS)
    with pytest.raises(InvalidArgument, match=name):
        list(client(server).streaming_recognize({"config": config}, requests(DIGITS["content"])))


def test_errors_name_their_fields(server):
    with pytest.raises(InvalidArgument, match="sample_rate_hertz"):
        client(server).recognize(config={"encoding": "LINEAR16"}, audio={"content": bytes(9000)})
    with pytest.raises(InvalidArgument, match="max_alternatives"):
        client(server).recognize(config={"max_alternatives": 1000}, audio=DIGITS)
    for name in ["speech_start_timeout", "speech_end_timeout"]:
        config = {"config": {}, "voice_activity_timeout": {name: {"seconds": 9000}}}
        with pytest.raises(InvalidArgument, match=name):
            list(client(server).streaming_recognize(config, requests(DIGITS["content"])))


def test_nothing_is_fetched_or_kept(server):
    with pytest.raises(InvalidArgument, match="audio.uri"):
        client(server).recognize(config={}, audio={"uri": "gs://bucket/call.wav"})
    with pytest.raises(MethodNotImplemented, match="LongRunningRecognize"):
        client(server).long_running_recognize(config={}, audio=DIGITS)


def test_keys(keyed):
    server, key = keyed
    with pytest.raises(Unauthenticated):
        client(server).recognize(config={}, audio=DIGITS)
    metadata = [("x-goog-api-key", key)]
    assert client(server).recognize(config={}, audio=DIGITS, metadata=metadata).results
