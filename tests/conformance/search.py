#!/usr/bin/env python3
"""Replays the answers of Redis Stack that valkey-search has recorded, and counts those that agree.

The answers and the program that makes their data are read from a git clone of valkey-search.

An error agrees with any error. Other replies agree if they have the same rows with the same
fields, and for FT.SEARCH the same total. Numbers may differ by a millionth. Order counts only in
the values that SORTBY names. Records without an answer are left out.
"""

import argparse
import gzip
import io
import json
import math
import pickle
import socket
import subprocess
import sys
import tempfile
import time
import types
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

COMMIT = "cbad9d689198623b3cc65151916672d339b1e5ec"
FILES = ("aggregate", "expr", "text-search")
REQUIRED_SHARE = 0.97
TOLERANCE = 1e-6
PATIENCE_SECS = 60
KINDS_SHOWN = 12


class Refusal(str):
    """An error reply."""


class Connection:
    def __init__(self, path):
        stream = socket.socket(socket.AF_UNIX)
        stream.settimeout(PATIENCE_SECS)
        stream.connect(str(path))
        self.stream = stream.makefile("rwb")

    def call(self, *words):
        self.stream.write(b"*%d\r\n" % len(words))
        for word in words:
            word = word if isinstance(word, bytes) else str(word).encode()
            self.stream.write(b"$%d\r\n%s\r\n" % (len(word), word))
        self.stream.flush()
        return self.read()

    def require(self, *words):
        reply = self.call(*words)
        assert not isinstance(reply, Refusal), f"{words}: {reply}"

    def read(self):
        line = self.stream.readline()
        kind, text = line[:1], line[1:-2]
        match kind:
            case b"+":
                return text
            case b"-":
                return Refusal(text.decode(errors="replace"))
            case b":":
                return int(text)
            case b"$" | b"*" if text == b"-1":
                return None
            case b"$":
                return self.stream.read(int(text) + 2)[:-2]
            case b"*":
                return [self.read() for _ in range(int(text))]
        raise ConnectionError("the server has gone")


@contextmanager
def connected(command):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "socket")
        flags = ["--port", "0", "--unixsocket", path, "--save", "", "--dir", folder]
        with subprocess.Popen([*command, *flags], stdout=subprocess.DEVNULL) as server:
            try:
                deadline = time.monotonic() + PATIENCE_SECS
                while not path.exists():
                    assert server.poll() is None and time.monotonic() < deadline, "no server"
                    time.sleep(0.1)
                yield Connection(path)
            finally:
                server.kill()


class PlainUnpickler(pickle.Unpickler):
    """Reads lists, strings and the like, and runs no code."""

    def find_class(self, module, name):
        raise pickle.UnpicklingError(f"{module}.{name} is not plain data")


def read_file(clone, name):
    path = f"{COMMIT}:integration/compatibility/{name}"
    return subprocess.check_output(["git", "-C", clone, "show", path])


def read_records(clone, name):
    content = gzip.decompress(read_file(clone, f"{name}-answers.pickle.gz"))
    loaded = PlainUnpickler(io.BytesIO(content)).load()
    records = loaded["answers"] if isinstance(loaded, dict) else loaded
    return [record for record in records if "result" in record]


def read_data_maker(clone):
    # It imports a client library, which the functions that are called here do not use.
    sys.modules.setdefault("valkey", types.ModuleType("valkey"))
    maker = types.ModuleType("data_sets")
    exec(read_file(clone, "data_sets.py"), vars(maker))
    return maker


def load(server, maker, name, key_type, schema):
    if name in maker.TEXT_DATASETS:
        data = maker.compute_text_data_sets(name, schema_type=schema)[name]
    else:
        data = maker.compute_data_sets()[name]
    server.require("FLUSHALL")
    for line in data[f"{key_type} creates"]:
        server.require(*line.split())
    for key, fields in data[f"{key_type} sets"]:
        if key_type == "json":
            server.require("JSON.SET", key, "$", json.dumps(fields))
        else:
            server.require("HSET", key, *(word for pair in fields.items() for word in pair))


def comparable(value):
    """A number as a float, and a list in order."""
    if isinstance(value, list):
        return sorted(map(comparable, value), key=repr)
    try:
        return float(value) + 0.0
    except (TypeError, ValueError):
        return value


def agree(ours, theirs):
    if ours == theirs:
        return True
    match ours, theirs:
        case float(), float():
            are_nan = math.isnan(ours) and math.isnan(theirs)
            return are_nan or math.isclose(ours, theirs, rel_tol=TOLERANCE, abs_tol=TOLERANCE)
        case list(), list():
            return len(ours) == len(theirs) and all(map(agree, ours, theirs))
        case dict(), dict():
            return ours.keys() == theirs.keys() and all(agree(ours[it], theirs[it]) for it in ours)
    return False


def rows_of(reply, is_search):
    def fields(words):
        return dict(zip(words[::2], map(comparable, words[1::2]), strict=True))

    if not is_search:
        return [fields(row) for row in reply[1:]]
    rows = []
    for item in reply[1:]:
        if isinstance(item, list):
            rows[-1] |= fields(item)
        else:
            rows.append({"key": item})
    return rows


def sorted_by(command, is_search):
    """The names in the last SORTBY."""
    places = [at for at, word in enumerate(command) if word in ("SORTBY", "sortby")]
    if not places:
        return []
    first, *rest = command[places[-1] + 1 :]
    return [name.lstrip("@").encode() for name in ([first] if is_search else rest[: int(first)])]


def sort_values(row, names):
    """A JSON document that FT.SEARCH returns whole has them inside."""
    document = json.loads(row[b"$"]) if isinstance(row.get(b"$"), bytes) else {}
    return [row.get(name, comparable(document.get(name.decode()))) for name in names]


def difference(record, reply):
    """Its kind, or None if the reply agrees."""
    if isinstance(reply, Refusal):
        return None if record["exception"] else "an error only here"
    if record["exception"]:
        return "an error only there"
    is_search = record["cmd"][0].upper() == "FT.SEARCH"
    ours, theirs = rows_of(reply, is_search), rows_of(record["result"], is_search)
    if len(ours) != len(theirs) or (is_search and reply[0] != record["result"][0]):
        return "another number of rows"
    unmatched = list(theirs)
    for row in ours:
        at = next((at for at, other in enumerate(unmatched) if agree(row, other)), None)
        if at is None:
            return "other rows"
        del unmatched[at]
    names = sorted_by(record["cmd"], is_search)
    orders = ([sort_values(row, names) for row in rows] for rows in (ours, theirs))
    return None if not names or agree(*orders) else "another order"


def replay(server, maker, records, examples):
    """Counts the differences by their test and kind, and prints so many of each."""
    loaded, differences = None, Counter()
    for record in records:
        data = (record["data_set_name"], record["key_type"], record.get("schema_type", "default"))
        if data != loaded:
            load(server, maker, *data)
            loaded = data
        reply = server.call(*record["cmd"])
        if kind := difference(record, reply):
            kind = f"{record['testname'].partition('[')[0]}: {kind}"
            differences[kind] += 1
            if differences[kind] <= examples:
                print(f"{kind}\n  {record['cmd']} on {data}")
                print(f"  here  {reply!r:.600}\n  there {record['result']!r:.600}")
    return differences


def print_share(name, agreed, total):
    print(f"{name:<12} {agreed:6} of {total:6} agree  {agreed / total:7.2%}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clone", type=Path, help="of github.com/valkey-io/valkey-search")
    parser.add_argument("server", nargs="+", help="the program, and after -- any flags for it")
    parser.add_argument("--only", action="append", choices=FILES, help="may be repeated")
    parser.add_argument("--examples", type=int, default=0, help="so many of each difference")
    options = parser.parse_args()
    maker, agreed, total = read_data_maker(options.clone), 0, 0
    with connected(options.server) as server:
        for name in options.only or FILES:
            records = read_records(options.clone, name)
            differences = replay(server, maker, records, options.examples)
            print_share(name, len(records) - differences.total(), len(records))
            for kind, count in differences.most_common(KINDS_SHOWN):
                print(f"  {count:6}  {kind}")
            agreed, total = agreed + len(records) - differences.total(), total + len(records)
    print_share("all", agreed, total)
    return 0 if agreed >= REQUIRED_SHARE * total else 1


if __name__ == "__main__":
    sys.exit(main())
