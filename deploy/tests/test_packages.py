"""Each package serves with no checkout, and the manifests are what their tools take."""

import json
import os
import re
import subprocess

import pytest
from conftest import BINARIES, DEPLOY, SAMPLE, ask, dials, eventually, run


def test_the_image_is_small_healthy_and_keeps_jobs_on_a_read_only_system(image):
    # The tests' binary is less optimised, and 6 MB larger than a release's.
    allowance = 0 if BINARIES.name == "release" else 6e6
    assert int(run("docker", "inspect", "-f", "{{.Size}}", image)) < 70e6 + allowance
    confined = ["--read-only", "--cap-drop=ALL", "-v", "/data", "-p", "127.0.0.1::8080"]
    container = run("docker", "run", "-d", *confined, "-eOTOLITH_OPEN_TO_ALL=true", image)
    try:
        eventually(
            lambda: (
                run("docker", "inspect", "-f", "{{.State.Health.Status}}", container) == "healthy"
            )
        )
        url = "http://" + run("docker", "port", container, "8080")
        assert dials(url)
        job = json.loads(
            ask(f"{url}/v1/jobs/speaker", "-Fspeaker=ada", f"-Faudio=@{SAMPLE}", "-Ftext=415926")[1]
        )
        assert "succeeded" in ask(f"{url}/v1/jobs/{job['id']}?wait=60")[1]
        assert run("docker", "top", container, "-o", "uid,pid").split()[2] == "65532"
        run("docker", "stop", container)
        assert run("docker", "wait", container) == "0"
        log = subprocess.run(
            ["docker", "logs", container], capture_output=True, text=True, check=True
        ).stderr
        assert any("NO API KEYS" in json.loads(line)["message"] for line in log.splitlines())
    finally:
        run("docker", "rm", "-fv", container)


def serves(folder, *command):
    settings = {"HOME": str(folder), "OTOLITH_LISTEN": "127.0.0.1:0"}
    with subprocess.Popen(
        command, cwd=folder, env=settings, stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            return dials(
                next(
                    found[0] for line in server.stderr if (found := re.search(r"http://\S+", line))
                )
            )
        finally:
            server.terminate()


def test_the_tarball_and_the_deb_run_where_they_are_unpacked(tmp_path):
    run(DEPLOY / "release", tmp_path, BINARIES / "otolith")
    run("tar", "-xf", *tmp_path.glob("*.tar.gz"), cwd=tmp_path)
    assert serves(tmp_path, *tmp_path.glob("otolith-*/otolith"), "serve")
    notices = next(tmp_path.glob("otolith-*/crates.txt")).read_text()
    assert re.search(r"^symphonia-core v\S+ MPL-2.0 https://", notices, re.MULTILINE)
    assert "Mozilla Public License Version 2.0" in notices and "Tokio Contributors" in notices

    root = tmp_path / "root"
    run("dpkg", "--dry-run", "--install", *tmp_path.glob("*.deb"))
    run("dpkg-deb", "--extract", *tmp_path.glob("*.deb"), root)
    unit = root / "lib/systemd/system/otolith.service"
    unit.write_text(
        re.sub(r"([= ])/(usr/bin|etc)/otolith", rf"\1{root}/\2/otolith", unit.read_text())
    )
    assert serves(tmp_path, *re.search(r"ExecStart=(.*)", unit.read_text())[1].split())
    verdict = subprocess.run(
        ["systemd-analyze", "verify", unit], capture_output=True, text=True, check=True
    )
    assert "otolith" not in verdict.stderr


MANIFESTS = [DEPLOY / f"kubernetes/{name}.yaml" for name in ["api", "worker", "autoscaler"]]


@pytest.mark.parametrize(
    "manifest", [*MANIFESTS, DEPLOY / "training/job.yaml"], ids=lambda path: path.name
)
def test_a_manifest_fits_the_schema_and_has_only_real_flags(manifest, tmp_path):
    run("kubernetes-validate", "--strict", manifest)
    misspelt = tmp_path / "misspelt.yaml"
    misspelt.write_text(manifest.read_text().replace("\nspec:\n", "\nspec:\n  replica: 1\n"))
    assert subprocess.run(
        ["kubernetes-validate", "--strict", misspelt], capture_output=True, check=False
    ).returncode
    for command, flags in re.findall(r"args: \[(\w+), (.*)\]", manifest.read_text()):
        known = run(BINARIES / "otolith", command, "--help").split()
        assert all(flag in known for flag in re.findall(r"--[a-z-]+", flags))


def test_the_slurm_template_names_its_shard(tmp_path):
    slurm = {"SLURM_ARRAY_TASK_ID": "1", "SLURM_ARRAY_TASK_COUNT": "8", "SLURM_CPUS_PER_TASK": "1"}
    settings = {**slurm, "PATH": f"{BINARIES}:{os.environ['PATH']}"}
    assert "[[stage]]" in run(
        DEPLOY / "training/slurm.sh", "--print-recipe", env=settings, cwd=tmp_path
    )


def test_prometheus_takes_the_alerts_and_the_dashboards_queries(tmp_path):
    panels = json.loads((DEPLOY / "monitoring/dashboard.json").read_text())["panels"]
    queries = [
        target["expr"].replace("$__rate_interval", "5m")
        for panel in panels
        for target in panel["targets"]
    ]
    rules = [{"record": f"panel{number}", "expr": query} for number, query in enumerate(queries)]
    (tmp_path / "panels.yml").write_text(
        json.dumps({"groups": [{"name": "panels", "rules": rules}]})
    )
    run("promtool", "check", "rules", DEPLOY / "monitoring/alerts.yml", tmp_path / "panels.yml")
