"""Streams a WAV file at the pace of speech and prints partial and final results.

Generate the client first, in the checkout:

    pip install grpcio-tools
    python -m grpc_tools.protoc -I proto --python_out=examples --grpc_python_out=examples \
        otolith/v1/speech.proto
    python examples/stream.py --digits models/samples/digits.wav
"""

import argparse
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import grpc

from otolith.v1 import speech_pb2, speech_pb2_grpc

CHUNK_SECONDS = 0.1


def requests(
    config: speech_pb2.RecognitionConfig, audio: bytes, bytes_per_second: int
) -> Iterator[speech_pb2.StreamingRecognizeRequest]:
    yield speech_pb2.StreamingRecognizeRequest(config=config)
    # The header goes along with the samples, and tells the server their rate and kind.
    size, began = int(bytes_per_second * CHUNK_SECONDS), time.monotonic()
    for start in range(0, len(audio), size):
        time.sleep(max(0.0, began + (start + size) / bytes_per_second - time.monotonic()))
        yield speech_pb2.StreamingRecognizeRequest(audio=audio[start : start + size])


def main() -> None:
    parser = argparse.ArgumentParser(description="Stream a WAV file to Otolith.")
    parser.add_argument("--server", default="localhost:8080")
    parser.add_argument("--model", default="")
    parser.add_argument("--digits", action="store_true", help="ask for a number")
    parser.add_argument("wav", type=Path)
    arguments = parser.parse_args()
    audio = arguments.wav.read_bytes()
    format_chunk = audio.find(b"fmt ")
    if not audio.startswith(b"RIFF") or format_chunk < 0:
        sys.exit(f"{arguments.wav}: this example needs a WAV file, to know its pace")
    pace = int.from_bytes(audio[format_chunk + 16 : format_chunk + 20], "little")

    with grpc.insecure_channel(arguments.server) as channel:
        digits = speech_pb2.DigitsConfig() if arguments.digits else None
        config = speech_pb2.RecognitionConfig(model=arguments.model, digits=digits)
        stream = requests(config, audio, pace)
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
