"""Stands in for OpenPBS: `python pbs.py SPOOL qsub|qstat|qdel ...`. Jobs run as real processes of this machine.

It follows the manual pages qsub(1B), qstat(1B) and qdel(1B), and refuses what it does not know. In SPOOL, a file
named `away` takes the server down, and one named `history` makes it remember finished jobs.
"""

import contextlib
import getopt
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

SERVER = "server.example"
QUEUES = ("workq", "seismic", "stopped", "held")
RESOURCES = {"select": r"1(:(ncpus=\d+|mem=\d+[kmgt]?b|model=\w+))+", "walltime": r"\d+:\d\d:\d\d", "place": r"[a-z:]+"}
KILL_DELAY = 10


def refuse(message, status):
    print(f"{sys.argv[2]}: {message}", file=sys.stderr)
    return status


def directives(script):
    """Those before the first command. Of two requests for one resource the first counts."""
    options, resources = {}, {}
    for line in script.splitlines():
        if line.startswith("#PBS"):
            pairs, rest = getopt.getopt(shlex.split(line[4:]), "A:j:l:m:N:o:p:P:q:r:S:")
            if rest:
                raise getopt.GetoptError(line)
            for option, value in pairs:
                if option == "-l":
                    resources = dict(item.split("=", 1) for item in value.split(",")) | resources
                else:
                    options[option] = value
        elif line.strip() and not line.startswith("#"):
            break
    return options, resources


def qsub(spool):
    script = sys.stdin.read()
    try:
        options, resources = directives(script)
    except (getopt.GetoptError, ValueError) as error:
        return refuse(f"directive error: {error}", 1)
    if options.get("-q", "workq") not in QUEUES:
        return refuse("Unknown queue", 170)
    if not all(name in RESOURCES and re.fullmatch(RESOURCES[name], value) for name, value in resources.items()):
        return refuse("Illegal attribute or resource value", 166)
    job = spool / f"{len(list(spool.glob(f'*.{SERVER}'))) + 1}.{SERVER}"
    job.mkdir()
    (job / "script").write_text(script)
    (job / "request").write_text(json.dumps(options | resources))
    print(job.name, flush=True)
    # Like qsub's own background process, it keeps the caller's output open.
    if os.fork() == 0:
        os.setsid()
        (job / "finished").write_text(run(job, options, resources))
    return 0


def run(job, options, resources):
    """Starts in the home folder with none of the caller's variables, and says why the job ended."""
    while options.get("-q") in ("stopped", "held"):
        if (job / "deleted").exists():
            return "deleted"
        time.sleep(0.05)
    limit = sum(int(part) * unit for part, unit in zip(resources["walltime"].split(":"), (3600, 60, 1), strict=True))
    variables = {"PATH": "/usr/bin:/bin", "HOME": str(job), "PBS_JOBID": job.name}
    # Any other output would be copied over the network.
    assert options["-o"] == "localhost:/dev/null"
    with open(os.devnull, "w") as output:
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        process = subprocess.Popen([options["-S"], job / "script"], cwd=job, env=variables, **streams)
    deadline = time.monotonic() + limit
    while process.poll() is None and time.monotonic() < deadline and not (job / "deleted").exists():
        time.sleep(0.05)
    if process.returncode is not None:
        return f"exit {process.returncode}"
    process.send_signal(signal.SIGTERM)
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(KILL_DELAY)
    process.kill()
    return "deleted" if (job / "deleted").exists() else "walltime"


def show(job):
    is_held = json.loads((job / "request").read_text()).get("-q") == "held"
    state = "H\n    comment = job held, too many failed attempts to run" if is_held else "R"
    print(f"Job Id: {job.name}\n    job_state = {state}\n")


def each(spool, names, act, finished):
    status = 0
    for name in names:
        job = spool / name
        if job.exists() and not (job / "finished").exists():
            act(job)
        elif job.exists() and (spool / "history").exists():
            status = refuse(finished.format(name), 35)
        else:
            status = refuse(f"Unknown Job Id {name}", 153)
    return status


def main(spool, command, *words):
    spool = Path(spool)
    if (spool / "away").exists():
        return refuse(f"cannot connect to server {SERVER} (errno=15010)", 1)
    match command, words:
        case "qsub", ():
            return qsub(spool)
        case "qstat", ("-f", _, *_):
            finished = "{} Job has finished, use -x or -H to obtain historical job information"
            return each(spool, words[1:], show, finished)
        case "qdel", (_, *_):
            return each(spool, words, lambda job: (job / "deleted").touch(), "Job has finished {}")
    return refuse("usage", 2)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
