"""Runs each application against fresh servers, with one I/O thread and with forced threads.

An application gets its servers' ports in REDIS_PORTS, checks its own results, and exits with 0.
Libraries swallow errors, so the servers' counts of errors are checked too.
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import redis

from harness import connect, reserved_port, wait_until

HERE = Path(__file__).resolve().parent
PROGRAMS = {".py": [sys.executable], ".rb": ["ruby"], ".php": ["php"], ".js": ["node"]}
MODES = {
    "one thread": ["--io-threads", "1"],
    "forced threads": ["--io-threads", "2", "--io-threads-force", "yes"],
}
APP_TIMEOUT_SECS = 120
# The applications mostly wait for their timers.
APPS_AT_ONCE = 3


@dataclass(frozen=True)
class App:
    file: str
    servers: int = 1
    # The kinds of error, and the commands that fail, which Redis 8.8 counts too.
    errors: frozenset[str] = frozenset()


# redis-py asks each server for Redis Enterprise's CLIENT MAINT_NOTIFICATIONS.
REDIS_PY_ERRORS = frozenset({"ERR"})
# A script is tried by its digest first.
SCRIPT_ERRORS = frozenset({"NOSCRIPT", "evalsha"})
# An index is asked for before it is made.
SEARCH_ERRORS = REDIS_PY_ERRORS | {"SEARCH_INDEX_NOT_FOUND", "ft.info"}

APPS = {
    "sidekiq": App("sidekiq_jobs.rb"),
    "celery": App("celery_tasks.py", errors=REDIS_PY_ERRORS | SCRIPT_ERRORS),
    "rq": App("rq_jobs.py", errors=REDIS_PY_ERRORS | SCRIPT_ERRORS),
    "bullmq": App("bullmq_jobs.py", errors=REDIS_PY_ERRORS | SCRIPT_ERRORS),
    "php": App("php_sessions.php", errors=SCRIPT_ERRORS),
    "node-redis": App("node_client.js", errors=SCRIPT_ERRORS),
    "django": App("django_cache.py", errors=REDIS_PY_ERRORS),
    "redis-py": App("redis_py_client.py", errors=REDIS_PY_ERRORS | SCRIPT_ERRORS),
    "redis-py-json": App("redis_py_json.py", errors=REDIS_PY_ERRORS),
    "redis-py-time-series": App("redis_py_time_series.py", errors=REDIS_PY_ERRORS),
    "redis-py-vector-sets": App("redis_py_vector_sets.py", errors=REDIS_PY_ERRORS),
    "redis-py-newer": App("redis_py_newer.py", errors=REDIS_PY_ERRORS),
    "redis-py-probabilistic": App("redis_py_probabilistic.py", errors=REDIS_PY_ERRORS),
    "redis-py-search": App("redis_py_search.py", errors=REDIS_PY_ERRORS),
    "redisvl": App("redisvl_search.py", errors=SEARCH_ERRORS),
    "langgraph": App("langgraph_memory.py", errors=SEARCH_ERRORS),
    "langchain": App("langchain_stores.py", errors=SEARCH_ERRORS),
    "redis-om": App("redis_om_models.py", errors=SEARCH_ERRORS),
    "coredis": App("coredis_client.py"),
    "faststream": App(
        "faststream_claims.py", errors=REDIS_PY_ERRORS | {"BUSYGROUP", "xgroup|create"}
    ),
    "nutcracker": App("nutcracker_shards.py", servers=3),
}


@dataclass
class Usage:
    """What the servers of one run have counted."""

    commands: set[str] = field(default_factory=set)
    errors: set[str] = field(default_factory=set)
    threaded_reads: int = 0

    def add(self, server: redis.Redis) -> None:
        for name, value in server.info("everything").items():
            section, _, subject = name.partition("_")
            if section == "cmdstat":
                self.commands.add(subject)
                if value["failed_calls"] or value["rejected_calls"]:
                    self.errors.add(subject)
            elif section == "errorstat":
                self.errors.add(subject)
            elif name == "io_threaded_reads_processed":
                self.threaded_reads += value


@contextmanager
def process(
    command: list[str], log: Path, env: dict[str, str] | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """Runs in the log's folder. At the end it is killed, with all that it has started."""
    with log.open("wb") as output:
        child = subprocess.Popen(
            command,
            cwd=log.parent,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        yield child
    finally:
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
        child.wait()


@contextmanager
def server(command: list[str], folder: Path) -> Iterator[int]:
    with reserved_port() as port:
        log = folder / f"server-{port}.log"
        flags = ["--bind", "127.0.0.1", "--port", str(port), "--save", ""]
        with process(command + flags, log) as child:
            wait_until(
                "the server has started",
                lambda: child.poll() is not None or "Ready to accept" in log.read_text(),
            )
            assert child.poll() is None, "the server did not start"
            yield port


def run_app(app: App, server_command: list[str], folder: Path) -> Usage:
    with ExitStack() as stack:
        ports = [stack.enter_context(server(server_command, folder)) for _ in range(app.servers)]
        env = os.environ | {
            "REDIS_PORTS": " ".join(map(str, ports)),
            "REDIS_OM_URL": f"redis://127.0.0.1:{ports[0]}",
            "LANGSMITH_TRACING_V2": "false",
            "PYTHONPATH": str(HERE),
            "PYTHONDONTWRITEBYTECODE": "1",
            "PYTHONOPTIMIZE": "",
            "NODE_PATH": "/usr/share/nodejs",
        }
        path = HERE / app.file
        with process([*PROGRAMS[path.suffix], str(path)], folder / "app.log", env) as child:
            status = child.wait(APP_TIMEOUT_SECS)
        assert status == 0, f"the application exited with {status}"
        usage = Usage()
        for port in ports:
            usage.add(connect(port))
    assert usage.errors <= app.errors, f"errors were counted: {sorted(usage.errors - app.errors)}"
    if "--io-threads-force" in server_command:
        assert usage.threaded_reads > 0, "no I/O thread has read a request"
    return usage


def report(name: str, mode: str, server_command: list[str]) -> Usage | None:
    """Prints the verdict on one run, and after a failure its logs."""
    started, usage = time.monotonic(), None
    with tempfile.TemporaryDirectory() as folder:
        try:
            usage = run_app(APPS[name], server_command, Path(folder))
            verdict = f"ok, {len(usage.commands)} kinds of command"
        except (AssertionError, OSError, subprocess.TimeoutExpired, redis.RedisError) as error:
            verdict = f"FAILED: {error}"
            for log in sorted(Path(folder).glob("*.log")):
                verdict += f"\n--- {log.name}\n{log.read_text(errors='replace')[-6000:]}"
    secs = time.monotonic() - started
    print(f"{name:<11} {mode:<15} {secs:5.1f} s  {verdict}\n", end="", flush=True)
    return usage


def print_differences(name: str, ours: Usage, theirs: Usage) -> None:
    """Some come from timing, so they are for reading and fail nothing."""
    for kind, here, there in [
        ("commands", ours.commands, theirs.commands),
        ("errors", ours.errors, theirs.errors),
    ]:
        if here != there:
            print(f"{name}: {kind} only here {sorted(here - there)}, there {sorted(there - here)}")


def program(name: str) -> str:
    if not (path := shutil.which(name)):
        raise argparse.ArgumentTypeError(f"{name} is not a program")
    return str(Path(path).absolute())


def main() -> int:
    parser = argparse.ArgumentParser(prog="tests/apps/run", description=__doc__)
    parser.add_argument("server", type=program, help="the spindle-server to test")
    parser.add_argument("--only", action="append", choices=APPS, help="may be repeated")
    parser.add_argument(
        "--compare",
        type=program,
        metavar="REDIS",
        help="also run against this Redis, 7.4 or later, and print how the commands used differ",
    )
    options = parser.parse_args()
    commands = {mode: [options.server, *flags] for mode, flags in MODES.items()}
    if options.compare:
        commands["Redis"] = [options.compare]
    names = options.only or list(APPS)
    with ThreadPoolExecutor(APPS_AT_ONCE) as pool:
        runs = {
            (name, mode): pool.submit(report, name, mode, command)
            for name in names
            for mode, command in commands.items()
        }
    usages = {run: usage for run, future in runs.items() if (usage := future.result())}
    for name in names:
        if (name, "Redis") in usages and (name, "one thread") in usages:
            print_differences(name, usages[name, "one thread"], usages[name, "Redis"])
    print(f"{len(usages)} of {len(runs)} runs passed")
    return 0 if len(usages) == len(runs) else 1


if __name__ == "__main__":
    sys.exit(main())
