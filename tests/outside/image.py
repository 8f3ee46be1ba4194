"""docker/Dockerfile built by buildah, and its containers run by bubblewrap.

The Rust image is replaced by one made of this machine's programs, whose `cargo` hands over $REDATUM.
"""

import atexit
import functools
import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

TOP = Path(__file__).resolve().parents[2]
TOOLS = TOP / "target/kubernetes/bin"

CARGO = """#!/bin/sh
set -eu
test "$1 $2 $3 $5" = "install --locked --path --root"
test -f Cargo.lock -a -f "$4/Cargo.toml" -a ! -e target -a ! -e .git
# The crates reach all else that they need by links, which must not dangle.
if find -L . -type l | grep .; then exit 1; fi
mkdir -p "$6/bin"
cp /redatum "$6/bin/"
"""


@functools.cache
def shared_folder():
    """Unlike pytest's folders, one that a container's user can enter."""
    folder = Path(tempfile.mkdtemp(prefix="redatum-containers-"))
    folder.chmod(0o755)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def data_folder():
    folder = Path(tempfile.mkdtemp(dir=shared_folder()))
    folder.chmod(0o777)
    return folder


def make_base(root):
    for name in ("bin", "lib", "lib64"):
        (root / "usr" / name).mkdir(parents=True)
        (root / name).symlink_to(f"usr/{name}")
    programs = [f"/usr/bin/{name}" for name in ("bash", "cp", "find", "grep", "mkdir", "sh")]
    linked = subprocess.check_output(["ldd", *programs, os.environ["REDATUM"]], text=True)
    libraries = re.findall(r"(/\S+) \(0x", linked)
    for file in {*programs, *libraries, "/usr/bin/ldd", "/etc/ssl/certs/ca-certificates.crt"}:
        (root / file[1:]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, root / file[1:])
    shutil.copy(os.environ["REDATUM"], root / "redatum")
    (root / "bin/cargo").write_text(CARGO)
    (root / "bin/cargo").chmod(0o755)


class Image:
    def __init__(self, folder):
        def buildah(*words):
            storage = ["--root", folder / "layers", "--runroot", folder / "run", "--storage-driver", "vfs"]
            return subprocess.check_output(["buildah", *storage, *words], cwd=TOP, text=True).strip()

        make_base(folder / "base")
        base = buildah("from", "scratch")
        buildah("copy", base, folder / "base", "/")
        buildah("commit", "--quiet", "--rm", base, "localhost/base")
        how = ["--quiet", "--pull-never", "--isolation=chroot", "--build-arg=RUST_IMAGE=localhost/base"]
        buildah("build", *how, "--file=docker/Dockerfile", "--tag=localhost/redatum", ".")
        self.config = json.loads(buildah("inspect", "--type=image", "localhost/redatum"))["OCIv1"]["config"]
        self.root = folder / "root"
        shutil.copytree(buildah("mount", buildah("from", "--pull-never", "localhost/redatum")), self.root)
        self.root.chmod(0o755)


@functools.cache
def built():
    return Image(data_folder())


class Container:
    """The image's entry point as process 1, with a read-only root. `mounts` maps its paths to ours."""

    def __init__(self, args, *, env, mounts, log, user=None, network=None):
        """`network` is "own" for a new loopback, a container to share that one's, or None for this machine's."""
        image, (told, tell) = built(), os.pipe()
        uid, gid = map(int, (user or image.config["User"]).split(":"))
        words = ["nsenter", f"--net=/proc/{network.pid}/ns/net"] if isinstance(network, Container) else []
        words += ["setpriv", f"--reuid={uid}", f"--regid={gid}", "--clear-groups", "bwrap", "--die-with-parent"]
        words += ["--unshare-pid", "--as-pid-1", "--proc", "/proc", "--dev", "/dev", "--info-fd", str(tell)]
        words += ["--unshare-net"] * (network == "own")
        for path in image.root.rglob("*"):
            inside = f"/{path.relative_to(image.root)}"
            words += ["--dir", inside] if path.is_dir() else ["--ro-bind", path, inside]
        for inside, outside in mounts.items():
            words += ["--bind", outside, inside]
        words += ["--remount-ro", "/", "--chdir", image.config["WorkingDir"], *image.config["Entrypoint"], *args]
        # The launchers are looked up in our PATH, and the entry point in the image's.
        settings = dict(pair.split("=", 1) for pair in image.config["Env"])
        at = words.index("bwrap") + 1
        words[at:at] = [word for pair in settings.items() for word in ("--setenv", *pair)]
        with open(log, "ab") as output:
            streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
            self.process = subprocess.Popen(words, env={**env, "PATH": os.defpath}, pass_fds=[tell], **streams)
        os.close(tell)
        with open(told) as answer:
            self.pid = json.loads(answer.read() or "{}").get("child-pid")
        assert self.pid, Path(log).read_text()

    def signal(self, number):
        if self.process.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def end(self):
        self.signal(signal.SIGKILL)
        self.process.wait()
