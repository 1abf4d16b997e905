"""Streams a WAV file at the pace of speech, or the microphone, and prints what is heard.

Generate the client first, in the checkout:

    pip install grpcio-tools sounddevice
    python -m grpc_tools.protoc -I proto --python_out=examples --grpc_python_out=examples \
        otolith/v1/speech.proto
    python examples/stream.py --digits models/samples/digits.wav
    python examples/stream.py --digits
"""

import argparse
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import grpc

from otolith.v1 import speech_pb2, speech_pb2_grpc

CHUNK_SECONDS = 0.1
MICROPHONE_RATE = 16000


def paced(wav: Path) -> Iterator[bytes]:
    """The header goes along with the samples, and tells the server their rate and kind."""
    audio, began = wav.read_bytes(), time.monotonic()
    fields = audio.find(b"fmt ")
    if not audio.startswith(b"RIFF") or fields < 0:
        sys.exit(f"{wav}: this example needs a WAV file, to know its pace")
    bytes_per_second = int.from_bytes(audio[fields + 16 : fields + 20], "little")
    size = int(bytes_per_second * CHUNK_SECONDS)

    def when_due(start: int) -> bytes:
        time.sleep(max(0.0, began + (start + size) / bytes_per_second - time.monotonic()))
        return audio[start : start + size]

    return map(when_due, range(0, len(audio), size))


def microphone(seconds: float) -> Iterator[bytes]:
    import sounddevice

    line = sounddevice.RawInputStream(MICROPHONE_RATE, channels=1, dtype="int16")
    line.start()
    size = int(MICROPHONE_RATE * CHUNK_SECONDS)
    return (bytes(line.read(size)[0]) for _ in range(round(seconds / CHUNK_SECONDS)))


def requests(
    config: speech_pb2.RecognitionConfig, audio: Iterator[bytes]
) -> Iterator[speech_pb2.StreamingRecognizeRequest]:
    yield speech_pb2.StreamingRecognizeRequest(config=config)
    for chunk in audio:
        yield speech_pb2.StreamingRecognizeRequest(audio=chunk)


def main() -> None:
    parser = argparse.ArgumentParser(description="Stream speech to Otolith.")
    parser.add_argument("--server", default="localhost:8080")
    parser.add_argument("--model", default="")
    parser.add_argument("--digits", action="store_true", help="ask for a number")
    parser.add_argument("--seconds", type=float, default=15, help="how long the microphone is on")
    parser.add_argument("wav", type=Path, nargs="?", help="by default, the microphone")
    arguments = parser.parse_args()
    audio = paced(arguments.wav) if arguments.wav else microphone(arguments.seconds)
    digits = speech_pb2.DigitsConfig() if arguments.digits else None
    # A file's header wins over this rate.
    config = speech_pb2.RecognitionConfig(
        model=arguments.model, digits=digits, sample_rate=MICROPHONE_RATE
    )

    with grpc.insecure_channel(arguments.server) as channel:
        stream = requests(config, audio)
        try:
            for response in speech_pb2_grpc.SpeechStub(channel).StreamingRecognize(stream):
                if response.HasField("speech_started"):
                    print(f"speech  {response.speech_started.start:6.2f} s", flush=True)
                elif response.HasField("partial"):
                    partial = response.partial
                    print(f"partial {partial.end:6.2f} s         {partial.text}", flush=True)
                elif response.HasField("final"):
                    final = response.final
                    answer = final.digits or final.text
                    if not final.accepted:
                        answer += f" ({speech_pb2.Reason.Name(final.reason)})"
                    print(f"final   {final.end:6.2f} s  {final.confidence:.2f}   {answer}")
        except grpc.RpcError as error:
            sys.exit(f"{error.code().name}: {error.details()}")


if __name__ == "__main__":
    main()
