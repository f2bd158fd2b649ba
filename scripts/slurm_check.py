"""Run a sharded sweep on a real Slurm, and compare its files with those of a single run.

    sudo apt-get install slurmctld slurmd slurm-client munge iproute2
    sudo python scripts/slurm_check.py [MANIFEST]

The one-node cluster lives in a temporary folder, and in network and process namespaces of its own
that have only the loopback address. So it meets no other Slurm, and nothing that it starts outlives
it. Without a manifest, two of our voices speak the corpus.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PROGRAMS = ("unshare", "ip", "munged", "slurmctld", "slurmd", "sbatch", "sinfo")
NAMESPACES = ("unshare", "--net", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc")
COMPARED = ("parameters.csv", "model.json", "vowels.csv", "speakers.csv", "skipped.csv")
START_S, SWEEP_S = 60, 1800

CONFIG = """\
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={root}/munge.socket
StateSaveLocation={root}/state
SlurmdSpoolDir={root}/spool
SlurmctldPidFile={root}/slurmctld.pid
SlurmdPidFile={root}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=localhost Default=YES State=UP
"""


@contextmanager
def cluster(root: Path) -> Iterator[None]:
    """Start munge, the controller and one node, and stop them afterwards."""
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # Without a second address, the C library's AI_ADDRCONFIG takes IPv4 for switched off.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    subprocess.run(["hostname", "localhost"], check=True)
    (root / "slurm.conf").write_text(CONFIG.format(root=root))
    (root / "munge.key").write_bytes(os.urandom(128))
    os.environ["SLURM_CONF"] = str(root / "slurm.conf")
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    munged = ["munged", "-F", "--force", *(f"--{k}={root}/munge.{v}" for k, v in files.items())]
    daemons = []
    with (root / "daemons.log").open("w") as log:
        try:
            for command in (munged, ["slurmctld", "-D"], ["slurmd", "-D"]):
                daemons.append(subprocess.Popen(command, stdout=log, stderr=log))
                time.sleep(1)
            deadline = time.monotonic() + START_S
            while "idle" not in subprocess.run("sinfo", capture_output=True, text=True).stdout:
                if time.monotonic() > deadline or any(d.poll() is not None for d in daemons):
                    sys.exit(f"Slurm did not start:\n{(root / 'daemons.log').read_text()}")
                time.sleep(1)
            yield
        finally:
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait(START_S)


def diffsynth(*words: object) -> None:
    command = [sys.executable, "-m", "diffsynth", *map(str, words)]
    subprocess.run(command, check=True, timeout=SWEEP_S)


def spoken_corpus(folder: Path) -> Path:
    """The manifest of nine syllables at each of two pitches."""
    syllables = [f"{c} {v}" for c in "bdg" for v in ("aa", "iy", "uw")]
    for speaker, pitch_hz in (("low", 110), ("high", 170)):
        diffsynth("say", *syllables, f"pitch_hz={pitch_hz}", f"out={folder / speaker}")
    rows = (f"{file},{file.parent.name}\n" for file in sorted(folder.glob("*/*.wav")))
    (folder / "manifest.csv").write_text("audio,speaker\n" + "".join(rows))
    return folder / "manifest.csv"


def main() -> None:
    if missing := [name for name in PROGRAMS if not shutil.which(name)]:
        sys.exit(f"Not installed: {', '.join(missing)}\n\n{__doc__}")
    if os.getpid() != 1:
        os.execvp(NAMESPACES[0], [*NAMESPACES, sys.executable, *sys.argv])
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        manifest = sys.argv[1] if sys.argv[1:] else spoken_corpus(root / "corpus")
        fit = ("fit", manifest, "model=locus", "preset=formants")
        diffsynth(*fit, f"out={root / 'whole'}")
        with cluster(root):
            sweep = ("shards=2", "shard=range(2)", "hydra/launcher=submitit_slurm", "-m")
            diffsynth(*fit, *sweep, f"out={root / 'parts'}")
            version = subprocess.check_output(["sinfo", "--version"], text=True).strip()
        diffsynth("compare", root / "parts")
        differing = [
            name
            for name in COMPARED
            if (root / "whole" / name).read_bytes() != (root / "parts" / name).read_bytes()
        ]
    if differing:
        sys.exit(f"These differ from the single run's: {', '.join(differing)}")
    print(f"Two jobs on {version} gave the single run's {', '.join(COMPARED)}, byte for byte.")


if __name__ == "__main__":
    main()
