"""Finding, starting and ending other programs. Only what was started here is ever signalled."""

from __future__ import annotations

import os
import pwd
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

HOST = "127.0.0.1"
PACKAGES = {
    "nginx": "nginx",
    "gunicorn": "gunicorn",
    "haproxy": "haproxy",
    "pgbouncer": "pgbouncer",
    **dict.fromkeys(("postgres", "initdb", "pgbench"), "postgresql"),
    "etcd": "etcd",
    "openssl": "openssl",
    **dict.fromkeys(("kube-apiserver", "kube-controller-manager"), "kubernetes-server"),
}

_SECONDS_TO_START, _SECONDS_TO_END = 30, 5


def find(program: str) -> str | None:
    """Debian keeps servers, and PostgreSQL's programs, off a user's path."""
    folders = [
        os.environ.get("PATH", ""),
        "/usr/sbin",
        *map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"))),
    ]
    return shutil.which(program, path=os.pathsep.join(folders))


class Bench(ExitStack):
    """A scratch folder and the programs that run in it. They all end when it is closed."""

    def __enter__(self) -> Bench:
        super().__enter__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="qplan-validate-")))
        self._ports: set[int] = set()
        self._servers: dict[int, int] = {}
        self._owner: dict[str, Any] = {}
        if os.geteuid() == 0:  # PostgreSQL and PgBouncer refuse to run as root
            nobody = pwd.getpwnam("nobody")
            os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
            self._owner = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        return self

    def free_port(self) -> int:
        while True:
            with socket.socket() as probe:
                probe.bind((HOST, 0))
                if (port := int(probe.getsockname()[1])) not in self._ports:
                    self._ports.add(port)
                    return port

    def write(self, name: str, text: str) -> Path:
        (self.folder / name).write_text(text, encoding="utf-8")
        return self.folder / name

    def start(self, program: str, *arguments: object) -> subprocess.Popen[bytes]:
        """In a process group of its own, which its workers share. Its output goes to `PROGRAM.out`."""
        return self._start(program, [find(program) or program, *arguments], self._owner)

    def _start(self, program: str, command: list[object], owner: dict[str, Any]) -> subprocess.Popen[bytes]:
        with (self.folder / f"{program}.out").open("ab") as output:
            process = subprocess.Popen(
                list(map(str, command)),
                cwd=self.folder,
                env={"PATH": os.defpath, "HOME": str(self.folder), "LC_ALL": "C"},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                **owner,
            )
        self.callback(_end, process)
        return process

    def finish(self, program: str, process: subprocess.Popen[bytes], seconds: float) -> None:
        if process.wait(seconds):
            raise RuntimeError(f"{program} failed:\n{self._output(program)}")

    def serve(self, port: int, program: str, *arguments: object) -> None:
        """Start a server, and wait until it listens."""
        self._await(port, program, self.start(program, *arguments))

    def serve_module(self, port: int, module: str, *arguments: object) -> None:
        """The same for a module of this Python, which may be closed to any other user."""
        self._await(port, module, self._start(module, [sys.executable, "-m", module, *arguments], {}))

    def _await(self, port: int, program: str, process: subprocess.Popen[bytes]) -> None:
        deadline = time.monotonic() + _SECONDS_TO_START
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), socket.create_connection((HOST, port), timeout=1):
                self._servers[port] = process.pid
                return
            time.sleep(0.05)
        raise RuntimeError(f"{program} did not start:\n{self._output(program)}")

    def server_at(self, port: int) -> int:
        """The id of the process that was started to listen there."""
        return self._servers[port]

    def _output(self, program: str) -> str:
        return (self.folder / f"{program}.out").read_text(errors="replace")[-2000:]


def _end(process: subprocess.Popen[bytes]) -> None:
    """SIGINT is the quick, clean end of each of these programs."""
    for ending in (signal.SIGINT, signal.SIGKILL):
        if process.poll() is None:
            os.killpg(process.pid, ending)
            with suppress(subprocess.TimeoutExpired):
                process.wait(_SECONDS_TO_END)
