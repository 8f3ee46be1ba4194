"""A cluster against real TLS, a real browser and Prometheus' own parser."""

import os
import subprocess
import urllib.request
from html.parser import HTMLParser
from pathlib import Path

import pytest
from conftest import TOKEN, address_of, until
from prometheus_client.openmetrics.parser import text_string_to_metric_families


def certify(folder, name):
    """A certificate for the name `cluster`, from an authority of its own."""
    new = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "1"]
    leaf = ["-CA", f"{name}-ca.pem", "-CAkey", f"{name}-ca.key", "-addext", "subjectAltName=DNS:cluster"]
    leaf += ["-addext", "basicConstraints=critical,CA:FALSE"]
    for stem, words in ((f"{name}-ca", []), (name, leaf)):
        files = ["-subj", f"/CN={stem}", "-keyout", f"{stem}.key", "-out", f"{stem}.pem"]
        subprocess.run([*new, *files, *words], cwd=folder, check=True, capture_output=True)


def test_a_job_runs_over_tls_and_strangers_are_not_trusted(survey, start):
    for name in ("ours", "theirs"):
        certify(survey.folder, name)
    serving = ["--tls-cert", "ours.pem", "--tls-key", "ours.key"]
    scheduler = ["--scheduler", address_of(start("scheduler", "--listen", "127.0.0.1:0", *serving))]
    calling = [*scheduler, "--tls-ca", "ours-ca.pem", "--tls-name", "cluster"]
    for _ in range(2):
        start("worker", *calling, *serving, "--memory", "1GB")
    until(lambda: len(survey.ok("status", *calling)["workers"]) == 2)

    survey.ok(*survey.prepare, "--out", "kernel", *calling)
    solve = [*survey.solve, "--grid", "0,0,200"]
    remote, local = survey.ok(*solve, "--out", "remote", *calling), survey.ok(*solve, "--out", "local")
    assert remote["largest_residual"] == pytest.approx(local["largest_residual"], rel=1e-3)
    assert all(worker["kernels"] for worker in survey.ok("status", *calling)["workers"])
    for flags in ([], ["--tls-ca", "theirs-ca.pem", "--tls-name", "cluster"], ["--tls-ca", "ours-ca.pem"]):
        refused = survey.run("status", *scheduler, *flags)
        assert refused.returncode == 1 and "TLS" in refused.stderr


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_the_page_and_the_metrics_show_a_running_job(survey, start):
    address = address_of(start("cluster", "local", "--listen", "127.0.0.1:0", "--memory", "2GB"))
    kernel, hostile = "<b>kernel&amp;", "<img src=x onerror=document.write(1)>'\""
    survey.ok(*survey.prepare, "--out", kernel, "--scheduler", address)
    solve = ["marchenko", kernel, *survey.solve[2:], "--solver", "cgls", "--iterations", 8]
    start(*solve, "--out", hostile, "--grid", "0:99:1,0:199:1,200", "--save", "g_minus", "--scheduler", address)
    until(lambda: survey.ok("status", "--scheduler", address)["jobs"][-1]["done"] >= 200)

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    browser = ["chromium", "--headless", "--disable-gpu", "--no-first-run", f"--user-data-dir={survey.folder}/browser"]
    browser += [*quiet, "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--window-size=1280,520"]
    browser += ["--no-sandbox"] * (os.geteuid() == 0) + [f"--screenshot={survey.folder}/page.png", "--dump-dom"]
    shown = subprocess.run([*browser, f"http://me:{TOKEN}@{address}/"], capture_output=True, text=True, timeout=120)
    page = Page(shown.stdout)
    assert hostile in page.text and kernel in page.text and "Workers (2)" in page.text and "of 20000" in page.text
    assert {"progress", "meter", "polyline"} <= page.tags and not {"img", "b", "script"} & page.tags

    request = urllib.request.Request(f"http://{address}/metrics", headers={"Authorization": f"Bearer {TOKEN}"})
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
        metrics = {family.name: family.samples for family in text_string_to_metric_families(answer.read().decode())}
    assert metrics["redatum_workers"][0].value == 2 and metrics["redatum_batches_committed"][0].value >= 10
    assert all(sample.value > 0 for sample in metrics["redatum_worker_slice_bytes"])


@pytest.mark.parametrize("example", ["marchenko_by_hand", "surface_multiples"])
def test_the_examples_check_their_answers_here_and_on_a_cluster(survey, start, example):
    address = address_of(start("cluster", "local", "--listen", "127.0.0.1:0", "--memory", "2GB"))
    until(lambda: len(survey.ok("status", "--scheduler", address)["workers"]) == 2)
    for words in ([], [address]):
        subprocess.run([Path(os.environ["EXAMPLES"], example), *words], cwd=survey.folder, check=True, timeout=120)
    assert survey.ok("status", "--scheduler", address)["batches_committed"] > 0
