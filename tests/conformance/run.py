#!/usr/bin/env python3
"""Plays the test suite of Redis 8.8 against Spindle, and scores it by what Redis itself passes.

Needs tclsh, Redis 8.8's redis-cli and redis-benchmark, and root:
each unit gets a network of its own.
The tests in skip.txt are left out, and count as not passed.
"""

import argparse
import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
# Of the branch `unstable`, where the suite is that of 8.8.
COMMIT = "f9b7fa0a9"
CLIENTS = ("redis-cli", "redis-benchmark")
SERVER_NAMES = ("redis-server", "redis-sentinel", "redis-check-aof", "redis-check-rdb")
FORCED_THREADS = ("--config", "io-threads", "2", "--config", "io-threads-force", "yes")
OWN_NETWORK = ("unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "-")
# These suites start many servers, and have a harness of their own, which can skip no test.
MANY_NODES = ("cluster/", "sentinel/")
STALL_SECS = 300
UNIT_SECS = 1200


@dataclass(frozen=True)
class Unit:
    group: str
    name: str
    tests: int


@dataclass(frozen=True)
class Outcome:
    unit: Unit
    passed: int
    failures: list[str]


def entries(name: str) -> list[str]:
    lines = (HERE / name).read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def read_units() -> list[Unit]:
    rows = (line.split("\t") for line in entries("units.tsv"))
    return [Unit(group, name, int(tests)) for group, name, tests in rows]


def lay_out(tree: Path, suite: bytes, server: Path) -> None:
    """The suite looks for its programs in src."""
    subprocess.run(["tar", "--extract", "--directory", tree], input=suite, check=True)
    (tree / "src").mkdir()
    for name in SERVER_NAMES:
        (tree / "src" / name).symlink_to(server.resolve())
    for name in CLIENTS:
        (tree / "src" / name).symlink_to(shutil.which(name) or name)


def harness(unit: Unit) -> list[str]:
    if unit.name.startswith(MANY_NODES):
        folder, _, name = unit.name.partition("/")
        return [f"tests/{folder}/run.tcl", "--single", f"{name}.tcl"]
    words = ["tests/test_helper.tcl", "--single", unit.name]
    words += ["--durable", "--no-latency", "--clients", "1", "--timeout", str(STALL_SECS)]
    # Without a module, the servers of these tests would never start.
    words += ["--tags", "-modules"] if unit.group == "migration" else []
    return words + [word for name in entries("skip.txt") for word in ("--skiptest", name)]


def play(unit: Unit, suite: bytes, options: argparse.Namespace) -> Outcome:
    command = [*OWN_NETWORK, "tclsh", *harness(unit)]
    command += FORCED_THREADS if options.threads else ()
    log = options.logs / f"{unit.name.replace('/', '-')}.log"
    with tempfile.TemporaryDirectory() as tree, log.open("w") as output:
        lay_out(Path(tree), suite, options.server)
        suite_process = subprocess.Popen(
            command,
            cwd=tree,
            env={**os.environ, "TERM": "dumb"},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        with contextlib.suppress(subprocess.TimeoutExpired):
            suite_process.wait(UNIT_SECS)
        # A failed test may leave servers behind.
        with contextlib.suppress(ProcessLookupError):
            os.killpg(suite_process.pid, signal.SIGKILL)
        suite_process.wait()
    return score(unit, log.read_text(errors="replace"))


def score(unit: Unit, log: str) -> Outcome:
    if unit.name.startswith(MANY_NODES):
        success, failure, end = r"(?:^|: )OK$", r"^(.*FAILED.*)", r"No errors|test\(s\) failed"
    else:
        success, failure, end = r"^\[ok\]: ", r"^\[(?:err|exception|TIMEOUT)\]: (.*)", "The End"
    failures = re.findall(failure, log, re.MULTILINE)
    if not re.search(end, log):
        failures.append("the unit was cut short")
    passed = len(re.findall(success, log, re.MULTILINE))
    return Outcome(unit, max(0, min(passed, unit.tests - len(failures))), failures)


def parse_options(units: list[Unit]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clone", help="a git clone of Redis, of which only the tests are read")
    parser.add_argument("names", nargs="*", help="groups or units, as in units.tsv; by default all")
    parser.add_argument("--server", type=Path, default=Path("target/release/spindle-server"))
    parser.add_argument("--threads", action="store_true", help="force two I/O threads")
    parser.add_argument("--jobs", type=int, default=3, help="units that run at once")
    parser.add_argument("--logs", type=Path, default=Path("target/conformance"))
    options = parser.parse_intermixed_args()
    known = {name for unit in units for name in (unit.group, unit.name)}
    if unknown := set(options.names) - known:
        parser.error(f"not in units.tsv: {', '.join(sorted(unknown))}")
    programs = ("tclsh", "unshare", "ip", *CLIENTS, str(options.server.resolve()))
    if missing := [name for name in programs if not shutil.which(name)]:
        parser.error(f"not found: {', '.join(missing)}")
    return options


def main() -> int:
    units = read_units()
    options = parse_options(units)
    units = [it for it in units if not options.names or {it.group, it.name} & set(options.names)]
    archive = ["git", "-C", options.clone, "archive", COMMIT, "tests", "utils"]
    suite = subprocess.run(archive, check=True, stdout=subprocess.PIPE).stdout
    options.logs.mkdir(parents=True, exist_ok=True)

    passed: Counter[str] = Counter()
    tests: Counter[str] = Counter()
    has_failed = False
    with ThreadPoolExecutor(options.jobs) as pool:
        for outcome in pool.map(lambda unit: play(unit, suite, options), units):
            unit = outcome.unit
            print(f"{unit.name:44}{outcome.passed:5} of {unit.tests}", flush=True)
            for failure in outcome.failures:
                print(f"    {failure[:150]}")
            passed[unit.group] += outcome.passed
            tests[unit.group] += unit.tests
            has_failed |= bool(outcome.failures)
    passed["all"], tests["all"] = passed.total(), tests.total()
    print(f"\nThe logs are in {options.logs}.")
    for group, count in tests.items():
        print(f"{group:44}{passed[group]:5} of {count} ({passed[group] / count:.1%})")
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
