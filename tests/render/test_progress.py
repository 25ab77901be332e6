"""The progress bar, on a terminal."""

import os
import pty
import select
import subprocess
import sys

JOB = """
import sys
from qplan.render.progress import progress_bar
with progress_bar("Pondering"):
    sys.stdin.readline()
    import numba, qplan.core.compiled
    from numba.core import event
    with event.trigger_event("numba:compile", data={"dispatcher": None, "args": ()}):
        sys.stdin.readline()
"""


def test_a_job_that_never_reports_gets_a_bar_which_names_a_compilation():
    screen, terminal = pty.openpty()
    command, environment = [sys.executable, "-c", JOB], {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=terminal, env=environment, bufsize=0) as job:
        try:
            for label in (b"Pondering", b"Compiling"):
                shown = b""
                while label not in shown:
                    assert select.select([screen], [], [], 300)[0], "no progress bar came"
                    shown += os.read(screen, 4096)
                job.stdin.write(b"\n")
            assert job.wait(60) == 0
        finally:
            job.kill()
            os.close(screen)
            os.close(terminal)
