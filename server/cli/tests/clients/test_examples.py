import os

from conftest import BINARY, CHECKOUT, NUMBER, SAMPLES, run

EXAMPLES = CHECKOUT / "examples"


def test_curl(server):
    said = run(EXAMPLES / "curl.sh", f"http://{server}").decode()
    for part in ['"digits":"415926"', '"tags":["sales"]', '"state":"succeeded"', "WEBVTT"]:
        assert part in said


def test_python_from_a_file_and_from_a_microphone(server, tmp_path):
    protoc = ["python", "-m", "grpc_tools.protoc", f"-I{CHECKOUT}/proto"]
    run(*protoc, "--python_out=.", "--grpc_python_out=.", "otolith/v1/speech.proto", cwd=tmp_path)
    # ALSA reads its default microphone from this file.
    run("sox", SAMPLES / "digits.wav", "-r16000", tmp_path / "said.raw", "pad", "0.5", "9")
    device = f'type file slave.pcm null file /dev/null infile "{tmp_path}/said.raw"'
    (tmp_path / ".asoundrc").write_text(f"pcm.!default {{ {device} }}")
    variables = os.environ | {"PYTHONPATH": str(tmp_path), "HOME": str(tmp_path)}
    example = ["python", EXAMPLES / "stream.py", f"--server={server}", "--digits"]
    for source in (SAMPLES / "digits.wav", "--seconds=4"):
        lines = run(*example, source, env=variables).decode().splitlines()
        assert lines[-1].startswith("final") and lines[-1].endswith(" 415926"), lines


def test_rust():
    said = run(BINARY.with_name("examples") / "dial", SAMPLES / "digits.wav").decode()
    assert f"... {NUMBER}\n" in said and said.endswith("\ndial 415926\n")


def test_completions():
    script = f"""source <({BINARY} completions bash)
        COMP_WORDS=(otolith transcribe --format s) COMP_CWORD=3
        _otolith otolith s --format; echo "${{COMPREPLY[@]}}" """
    assert run("bash", "-c", script) == b"srt\n"
