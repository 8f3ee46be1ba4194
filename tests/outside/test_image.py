"""The image, and the commands of the compose file in it."""

import json
import subprocess
from contextlib import ExitStack

from conftest import TOKEN, Survey, until
from image import TOOLS, TOP, Container, built, data_folder


def compose(**variables):
    words = [TOOLS / "docker-compose", "--file", TOP / "docker/compose.yaml", "--profile=client", "config"]
    return subprocess.run([*words, "--format=json"], env=variables, capture_output=True, text=True)


def test_the_image_holds_the_program_and_little_else_and_is_not_root():
    image = built()
    files = {path.name: path.stat().st_size for path in image.root.rglob("*") if path.is_file()}
    assert image.config["User"] == "65532:65532"
    assert {"redatum", "ca-certificates.crt", "libc.so.6"} <= files.keys() and "sh" not in files
    assert sum(files.values()) - files["redatum"] < 8e6


def test_compose_names_a_missing_variable():
    assert "REDATUM_DATA" in compose(REDATUM_TOKEN=TOKEN).stderr


def test_the_services_of_the_compose_file_run_a_job(tmp_path):
    survey = Survey(data_folder())
    services = json.loads(compose(REDATUM_TOKEN=TOKEN, REDATUM_DATA=str(survey.folder)).stdout)["services"]
    with ExitStack() as stack:
        running = {}

        def start(name, log, command=None):
            service = services[name]
            network = running[service["network_mode"].split(":")[1]] if "network_mode" in service else "own"
            mounts = {volume["target"]: volume["source"] for volume in service["volumes"]}
            how = {"env": service["environment"], "mounts": mounts, "user": service["user"], "network": network}
            running[name] = Container(command or service["command"], log=tmp_path / log, **how)
            stack.callback(running[name].end)
            return running[name]

        start("scheduler", "cluster.log")
        for _ in range(services["worker"]["scale"]):
            start("worker", "cluster.log")
        until(lambda: (tmp_path / "cluster.log").read_text().count("a worker has joined") == 2)
        remotely = ["--scheduler", "127.0.0.1:7461"]
        solve = [*survey.solve, "--grid", "0:40:20,0,200", "--out", "greens"]
        for command in ([*survey.prepare, "--out", "kernel", *remotely], [*solve, *remotely], None):
            assert start("client", "client.log", command).process.wait(60) == 0, (tmp_path / "client.log").read_text()
    assert survey.ok("info", "greens")["complete"]
    assert (survey.folder / "greens").stat().st_uid == 65532
