"""A real Slurm of one node, with its own key, ports and files. It never meets a site's Slurm."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from launch import environment, run_program, started

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
# A requeued job waits for its credentials to expire, by default for two minutes.
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
KillWait=120
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=ALL Default=YES
"""
SETTINGS = ("SLURM", "SBATCH_", "SRUN_", "SQUEUE_", "SCANCEL_", "SINFO_", "SCONTROL_")


def without_slurm_settings():
    """Changes to the environment that hide a site's Slurm, and the batch scripts' variables."""
    inherited = [name for name in os.environ if name.startswith(SETTINGS)]
    return dict.fromkeys([*inherited, "IMAGE", "MAX_REQUEUES", "JOB_SCRIPT"])


def eventually(happened, seconds=200):
    deadline = time.monotonic() + seconds
    while not (result := happened()) and time.monotonic() < deadline:
        time.sleep(0.1)
    return result


class Slurm:
    def __init__(self, configuration):
        self.env = without_slurm_settings() | {"SLURM_CONF": configuration}

    def call(self, *words, cwd=None, **variables):
        done = run_program(words, cwd=cwd, env=self.env | variables)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def submit(self, *words, cwd, **variables):
        return self.call("sbatch", "--parsable", *words, cwd=cwd, **variables)

    def job(self, number):
        fields = self.call("scontrol", "--oneliner", "show", "job", number).split()
        return dict(field.partition("=")[::2] for field in fields)

    def ending(self, number):
        """Wait for a job to end, and give its state and exit status."""
        busy = {"PENDING", "RUNNING", "COMPLETING"}
        eventually(lambda: self.job(number)["JobState"] not in busy)
        job = self.job(number)
        return job["JobState"], int(job["ExitCode"].partition(":")[0])

    def is_up(self):
        done = run_program(["sinfo", "--noheader", "--format=%T"], env=self.env)
        return done.stdout.strip() == "idle"

    def clear(self):
        self.call("scancel", "--partition=all")
        assert eventually(lambda: not self.call("squeue", "--noheader"))


@contextmanager
def local_slurm():
    """Start the daemons, and stop them afterwards. Skip the test where they cannot run."""
    path = f"{environment()['PATH']}{os.pathsep}/usr/sbin"
    found = {name: shutil.which(name, path=path) for name in ("munged", "slurmctld", "slurmd")}
    if not all(found.values()) or not shutil.which("sbatch") or os.geteuid() != 0:
        pytest.skip("a local Slurm needs root, and munge, slurmctld, slurmd and slurm-client")
    host = socket.gethostname().partition(".")[0]
    with ExitStack() as stack:
        # Not under pytest's directory: the path of a socket must be short.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)  # munged insists that anyone can reach its socket.
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(secrets.token_bytes(128))
        configuration = folder / "slurm.conf"
        configuration.write_text(CONFIGURATION.format(host=host, ports=_ports(), folder=folder))
        slurm, log = Slurm(configuration), folder / "daemons.log"
        streams = {"stdout": stack.enter_context(log.open("w")), "stderr": subprocess.STDOUT}

        def start(name, *words):
            stack.enter_context(started([found[name], *words], env=slurm.env, **streams))

        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        if eventually((folder / "munge.socket").exists, 20):
            start("slurmctld", "-D")
            start("slurmd", "-D", "-N", host)
        if not eventually(slurm.is_up, 60):
            pytest.skip(f"Slurm does not start here:\n{log.read_text()}")
        yield slurm


def _ports():
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as two,
    ):
        return one.getsockname()[1], two.getsockname()[1]
