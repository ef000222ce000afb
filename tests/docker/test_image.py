"""What the image holds, and the commands that end by themselves."""

import json
import os

import pytest

from engine import EXAMPLES, HERE, SPINDLE_IMAGE, Project, attempt, run, wait_until

ONCE = ("docker", "run", "--rm", "--network", "none")


def shell(script):
    return run(*ONCE, SPINDLE_IMAGE, "sh", "-ec", script)


def test_the_image_is_set_up_as_the_official_one():
    config = json.loads(run("docker", "inspect", "--format", "{{json .Config}}", SPINDLE_IMAGE))
    assert (config["Entrypoint"], config["Cmd"]) == (["docker-entrypoint.sh"], ["redis-server"])
    assert (list(config["Volumes"]), config["WorkingDir"]) == (["/data"], "/data")
    assert list(config["ExposedPorts"]) == ["6379/tcp"]
    names = {variable.split("=")[0] for variable in config["Env"]}
    assert names == {"PATH", "SPINDLE_PROTECTED_MODE_DEFAULT"}
    assert shell("id -u; id redis") == "0\nuid=999(redis) gid=999(redis) groups=999(redis)"


def test_nothing_of_the_build_machine_or_of_the_redis_server_is_left():
    places = "/etc/ssl/certs /usr/local/share/ca-certificates /root/.cargo /usr/bin/*-check-*"
    assert shell(f"find {places} ! -type d 2>/dev/null || true") == ""
    assert shell("apt-config dump | grep -i '::proxy' || true") == ""


@pytest.mark.parametrize("family", ["redis", "valkey"])
def test_the_servers_are_spindle_and_the_clients_are_real(family):
    jobs = "server check-rdb check-aof cli benchmark"
    files = shell(f"for job in {jobs}; do readlink -f $(command -v {family}-$job); done").split()
    spindle = "/usr/local/bin/spindle-server"
    assert files == [
        spindle,
        spindle,
        spindle,
        f"/usr/bin/{family}-cli",
        f"/usr/bin/{family}-benchmark",
    ]
    assert " 8." in shell(f"{family}-cli --version")

    report = shell(f"""
        {family}-server --appendonly yes >/dev/null &
        until {family}-cli ping 2>&1 | grep -q PONG; do kill -0 $!; sleep 0.1; done
        {family}-benchmark -t set -n 100 -q >/dev/null
        {family}-cli shutdown save
        wait $!
        {family}-check-rdb dump.rdb
        {family}-check-aof appendonlydir/appendonly.aof.manifest
    """)
    assert "1 keys read" in report


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("redis-sentinel", "Sentinel needs config file"),
        ("valkey-sentinel /etc/sentinel.conf", "can't open config file"),
        ("--requirepass", "wrong number of arguments"),
        ("redis-server --requirepass --appendonly yes", "wrong number of arguments"),
        ("--loadmodule /opt/redis-stack/lib/redisgears.so", "cannot load the module"),
    ],
)
def test_a_command_that_cannot_be_honoured_stops_the_container(command, message):
    outcome = attempt(*ONCE, SPINDLE_IMAGE, *command.split())
    assert outcome.returncode == 1 and message in outcome.stderr, outcome


def owners_once_started(command, variable):
    """Of the server's process, and of the files that only root could read before."""
    script = f"""
        mkdir -m 700 /config && echo 'include extra.inc' >/config/redis.conf && chmod 600 /config/*
        touch notes.txt extra.inc old.rdb
        {variable}=1 docker-entrypoint.sh {command} >/dev/null &
        until redis-cli ping 2>&1 | grep -q PONG; do kill -0 $!; sleep 0.1; done
        stat -c %u /proc/$!/task /config/redis.conf extra.inc old.rdb notes.txt
    """
    return shell(script).split()


@pytest.mark.parametrize(
    ("command", "variable", "owners"),
    [
        ("/config/redis.conf", "UNUSED", "999 999 999 999 0"),
        ("/usr/local/bin/redis-server", "UNUSED", "999 0 0 999 0"),
        ("redis-server", "SKIP_FIX_PERMS", "999 0 0 0 0"),
        ("redis-server", "SKIP_DROP_PRIVS", "0 0 0 0 0"),
    ],
)
def test_the_account_gets_the_files_of_the_server_and_no_others(command, variable, owners):
    assert owners_once_started(command, variable) == owners.split()


@pytest.mark.parametrize(
    ("command", "file", "owner"),
    [
        ("redis-sentinel {}", "/data/sentinel.conf", "999"),
        ("valkey-sentinel {}", "/etc/sentinel.conf", "0"),
        ("redis-server {} --sentinel", "/etc/sentinel.conf", "0"),
    ],
)
def test_a_sentinel_drops_root_where_it_can_still_keep_its_state(command, file, owner):
    script = f"""
        echo 'sentinel monitor main 127.0.0.1 6379 1' >{file}
        docker-entrypoint.sh {command.format(file)} >/dev/null &
        until redis-cli -p 26379 ping 2>&1 | grep -q PONG; do kill -0 $!; sleep 0.1; done
        stat -c %u /proc/$!/task /etc
        grep -c '^sentinel myid' {file}
    """
    assert shell(script).split() == [owner, "0", "1"]


def test_a_sentinel_whose_file_is_mounted_alone_says_what_to_do(tmp_path):
    (file := tmp_path / "sentinel.conf").write_text("sentinel monitor main 127.0.0.1 6379 1\n")
    mount = ("--volume", f"{file}:/etc/sentinel.conf")
    outcome = attempt(*ONCE, *mount, SPINDLE_IMAGE, "redis-sentinel", "/etc/sentinel.conf")
    assert outcome.returncode == 1 and "mount the folder" in outcome.stdout + outcome.stderr


def test_the_extra_flags_are_for_the_server_alone():
    flags = ("--env", "VALKEY_EXTRA_FLAGS=--port 1")
    assert run(*ONCE, *flags, SPINDLE_IMAGE, "echo", "a  b") == "a  b"


def test_a_server_under_a_shell_saves_when_it_is_stopped():
    with Project(HERE / "shell.yaml") as project:
        server = project.up()["redis"]
        wait_until("the key is written", lambda: server.client().set("key", "kept"))
        project.compose("stop")
        assert server.state()["ExitCode"] == 0
        server = project.up()["redis"]
        assert wait_until("the key is loaded", lambda: server.client().get("key")) == "kept"


def test_a_script_that_begins_with_the_server_means_what_it_does_in_dash():
    script = r'redis-server --version >/dev/null; echo "a\nb" {c,d} "$1"'
    assert run(*ONCE, SPINDLE_IMAGE, "sh", "-c", script, "name", "e") == "a\nb {c,d} e"


def test_the_example_runs_with_its_threads():
    with Project(EXAMPLES / "single" / "compose.yaml", SPINDLE_PORT="") as project:
        server = project.up()["redis"]
        server.wait_until_healthy()
        assert server.client().config_get("io-threads") == {"io-threads": "4"}
        assert project.compose("port", "redis", "6379").startswith("127.0.0.1:")


@pytest.mark.skipif("BUILD_PROFILE" not in os.environ, reason="only with --compile")
def test_the_example_builds_the_image():
    """Docker has each step in its cache, unless the example builds something else."""
    tag = f"{SPINDLE_IMAGE}-example"
    Project(EXAMPLES / "single" / "compose.yaml", SPINDLE_IMAGE=tag).compose("build")
    layers = run("docker", "inspect", "--format", "{{.RootFS.Layers}}", tag, SPINDLE_IMAGE)
    run("docker", "rmi", tag)
    built, tested = layers.splitlines()
    assert built == tested
