"""Stores on disks that treat open files as NFS and SMB do."""

import fcntl
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from shots import error, kernel_of, open_store

# A folder in which the process has a file open can be neither renamed nor emptied.
STRICT_DISK = r"""
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int is_in_use(int folder, const char *name) {
    char path[2 * PATH_MAX], real[PATH_MAX], link[64], held[PATH_MAX];
    if (folder == AT_FDCWD || *name == '/') snprintf(path, sizeof path, "%s", name);
    else snprintf(path, sizeof path, "/proc/self/fd/%d/%s", folder, name);
    if (!realpath(path, real)) return 0;
    size_t length = strlen(real);
    for (int file = 3; file < 256; file++) {
        snprintf(link, sizeof link, "/proc/self/fd/%d", file);
        ssize_t found = readlink(link, held, sizeof held);
        if (found > (ssize_t)length && !strncmp(held, real, length) && held[length] == '/') return errno = EBUSY;
    }
    return 0;
}
int rename(const char *from, const char *to) {
    return is_in_use(AT_FDCWD, from) ? -1 : renameat(AT_FDCWD, from, AT_FDCWD, to);
}
int unlinkat(int folder, const char *name, int flags) {
    return is_in_use(folder, name) ? -1 : syscall(SYS_unlinkat, folder, name, flags);
}
"""


@pytest.fixture
def strict(survey):
    library = survey.folder / "strict.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=STRICT_DISK, text=True, check=True)
    return ["env", f"LD_PRELOAD={library}"]


def beside(survey):
    return sorted(path.name for path in survey.folder.glob("kernel*"))


def test_a_store_is_replaced_and_abandoned_with_no_file_open(survey, strict):
    # What a deletion leaves when it fails at the lock.
    (survey.folder / "kernel.redatum-old/done").mkdir(parents=True)
    (survey.folder / "kernel.redatum-old/done/.nfs0001").touch()
    for scale in (1, 2, 3):
        done = survey.run(*survey.prepare, "--scale", scale, "--out", "kernel", "--overwrite", through=strict)
        assert done.returncode == 0 and beside(survey) == ["kernel"], done.stderr
    assert error(open_store(survey.folder / "kernel")["kernel"], kernel_of(3 * survey.traces)) < 1e-6
    survey.traces[19, 19, 0] = np.nan
    np.save(survey.folder / "traces.npy", survey.traces)
    for out in ("kernel", "kernel2"):
        assert survey.run(*survey.prepare, "--out", out, "--overwrite", through=strict).returncode == 2
        assert beside(survey) == ["kernel"]


def test_no_run_begins_while_another_swaps_the_store(survey, start):
    with open(survey.folder / "kernel.redatum-lock", "w") as gate:
        fcntl.flock(gate, fcntl.LOCK_EX)
        waiting = start(*survey.prepare, "--out", "kernel")
        time.sleep(0.5)
        assert waiting.poll() is None and beside(survey) == ["kernel.redatum-lock"]
    assert waiting.wait() == 0 and beside(survey) == ["kernel"]


def test_runs_that_race_to_replace_a_store_leave_one_whole(survey, strict):
    def replace(scale):
        return survey.run(*survey.prepare, "--scale", scale, "--out", "kernel", "--overwrite", through=strict)

    with ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(replace, range(1, 25)))
    assert all(done.returncode == 0 or "another run is writing" in done.stderr for done in runs)
    info = survey.ok("info", "kernel")
    assert info["complete"] and beside(survey) == ["kernel"]
    wanted = kernel_of(info["settings"]["scale"] * survey.traces)
    assert error(open_store(survey.folder / "kernel")["kernel"], wanted) < 1e-6
