"""Faults in the Compose deployment, while live calls go on over all three protocols."""

import json
import os
import re
import subprocess
import threading
import time
from contextlib import contextmanager

import grpc
import pytest
from conftest import BINARIES, DEPLOY, SAMPLE, SHARED, ask, dials, eventually, run

PROJECT = "otolithtest"
REPLICAS = ["otolith-1", "otolith-2", "otolith-3"]
CALLS = 12
ADAPT = SHARED / "corpora/fsdd/adapt"


class Stack:
    def __init__(self, image):
        self.settings = os.environ | {
            "COMPOSE_PROJECT_NAME": PROJECT,
            "OTOLITH_IMAGE": image,
            "HAPROXY_IMAGE": "otolith-test-haproxy",
            "POSTGRES_IMAGE": "otolith-test-postgres",
            "OTOLITH_OPEN_TO_ALL": "true",
            "OTOLITH_PUBLISH": "127.0.0.1:0",
        }
        self.url = None

    def compose(self, *arguments):
        return run("docker-compose", *arguments, cwd=DEPLOY, env=self.settings)

    def container(self, service):
        return run(
            "docker",
            "ps",
            "-aq",
            *(
                f"-flabel=com.docker.compose.{it}"
                for it in [f"project={PROJECT}", f"service={service}"]
            ),
        )

    def metric(self, replica, name):
        field = f"{{{{.NetworkSettings.Networks.{PROJECT}_front.IPAddress}}}}"
        text = ask(
            f"http://{run('docker', 'inspect', '-f', field, self.container(replica))}:8080/metrics"
        )[1]
        return sum(
            float(value) for value in re.findall(rf"^otolith_{name}\S* (\S+)$", text, re.MULTILINE)
        )

    def await_whole(self):
        eventually(
            lambda: (
                all(self.metric(replica, "store_up") for replica in REPLICAS) and dials(self.url)
            )
        )
        time.sleep(3)

    @contextmanager
    def under_load(self, seconds):
        """Gives the load's report, which is filled in when it is over."""
        flags = f"--calls {CALLS} --seconds {seconds} --protocols grpc,rest,websocket --json"
        command = [BINARIES / "otolith-loadtest", "calls", *flags.split()]
        command += ["--url", self.url, "--corpus", ADAPT, "--recordings", "8"]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        ) as load:
            assert "Playing" in (line := load.stderr.readline()), line
            time.sleep(3)
            report = {}
            yield report
            assert load.poll() is None, "the load ended before the fault did"
            report.update(json.loads(load.stdout.readline()))
        print(report)
        assert report["right"] > CALLS and report["wrong"] == report["refused"] == 0

    def submit(self, speaker, recordings):
        parts = []
        for line in (ADAPT / "text").read_text().splitlines()[:recordings]:
            name, text = line.split(" ", 1)
            parts += [f"-Faudio=@{ADAPT}/audio/{name}.flac", f"-Ftext={text}"]
        status, job = ask(f"{self.url}/v1/jobs/speaker", f"-Fspeaker={speaker}", *parts)
        assert status == 202, job
        return json.loads(job)["id"]

    def job(self, job, wait=0):
        return json.loads(ask(f"{self.url}/v1/jobs/{job}?wait={wait}")[1])


@pytest.fixture(scope="module")
def started(image):
    run(DEPLOY / "tests/peer-images")
    stack = Stack(image)
    try:
        stack.compose("up", "--detach", "--no-build")
        stack.url = "http://" + run("docker", "port", stack.container("balancer"), "8080")
        yield stack
    finally:
        stack.compose("down", "--volumes", "--timeout", "0")


@pytest.fixture
def stack(started):
    started.await_whole()
    return started


def test_a_rolling_restart_fails_no_request(stack):
    before = {stack.container(replica) for replica in REPLICAS}
    with stack.under_load(100) as report:
        run(DEPLOY / "roll", env=stack.settings)
    assert not report["failed"]
    assert not before & {stack.container(replica) for replica in REPLICAS}
    for route in ["/otolith.v1.Speech/StreamingRecognize", "/v1/digits", "/v1/stream"]:
        assert all(
            stack.metric(it, f'requests_total{{outcome="ok",route="{route}"') for it in REPLICAS
        ), route


def test_one_connection_carries_many_streams_and_one_service_builds(stack):
    assert stack.compose("config").count("dockerfile:") == 1
    over = threading.Event()

    def stay_open():
        yield b"\x0a\x00"  # An empty config.
        over.wait(60)

    with grpc.insecure_channel(stack.url.removeprefix("http://")) as channel:
        method = channel.stream_stream("/otolith.v1.Speech/StreamingRecognize")
        calls = [method(stay_open()) for _ in range(150)]
        try:
            eventually(lambda: sum(stack.metric(it, "open_streams") for it in REPLICAS) == 150, 20)
        finally:
            over.set()
            for call in calls:
                call.cancel()


def test_killing_a_replica_fails_only_its_open_calls_and_loses_no_job(stack):
    containers = {replica: stack.container(replica) for replica in REPLICAS}
    with stack.under_load(30) as report:
        job = stack.submit("ada", 80)

        def worker():
            logs = {
                it: subprocess.check_output(
                    ["docker", "logs", it], stderr=subprocess.STDOUT, text=True
                )
                for it in containers.values()
            }
            return next(
                (it for it, log in logs.items() if re.search(rf"job begun.*{job}", log)), None
            )

        victim = eventually(worker)
        run("docker", "kill", victim)
        killed_at = time.time()
        time.sleep(5)
    # Least connections gave it about a third, and no call that began later failed.
    assert 0 < sum(report["failed"].values()) <= 2 * CALLS // 3
    assert max(report["failed_starts"]) < killed_at
    ended = stack.job(job, wait=60)
    assert (ended["state"], ended["tries"]) == ("succeeded", 2)
    run("docker", "start", victim)


def test_plain_recognition_goes_on_with_the_database_cut_off(stack):
    assert stack.job(stack.submit("bob", 2), wait=60)["state"] == "succeeded"
    network, database = f"{PROJECT}_store", stack.container("postgres")

    def as_bob():
        return ask(f"{stack.url}/v1/digits?speaker=bob", "--data-binary", f"@{SAMPLE}")[0]

    with stack.under_load(20) as report:
        run("docker", "network", "disconnect", network, database)
        assert (as_bob(), ask(f"{stack.url}/readyz")[0]) == (503, 200)
    assert not report["failed"]
    run("docker", "network", "connect", "--alias", "postgres", network, database)
    eventually(lambda: as_bob() == 200)
