"""Compose projects and containers of the tests' own, on the real Docker engine."""

import functools
import json
import os
import shlex
import subprocess
import time
import uuid
from pathlib import Path

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

HERE = Path(__file__).parent
EXAMPLES = HERE.parent.parent / "docker" / "examples"
SPINDLE_IMAGE = os.environ["SPINDLE_IMAGE"]
REDIS_IMAGE = os.environ["REDIS_IMAGE"]
PATIENCE_SECS = 180


def attempt(*command, env=None):
    return subprocess.run(
        command, env=env, capture_output=True, text=True, timeout=PATIENCE_SECS, check=False
    )


def run(*command, env=None):
    outcome = attempt(*command, env=env)
    assert outcome.returncode == 0, f"{command}\n{outcome.stdout}{outcome.stderr}"
    return outcome.stdout.strip()


def wait_until(what, condition):
    """Returns the condition's first true value. A server that is out of reach counts as false."""
    deadline = time.monotonic() + PATIENCE_SECS
    while True:
        try:
            if last := condition():
                return last
        except (redis.ConnectionError, redis.TimeoutError) as error:
            last = error
        assert time.monotonic() < deadline, f"gave up waiting until {what}: {last!r}"
        time.sleep(0.2)


@functools.cache
def compose_command():
    if named := os.environ.get("COMPOSE"):
        return shlex.split(named)
    has_plugin = attempt("docker", "compose", "version").returncode == 0
    return ["docker", "compose"] if has_plugin else ["docker-compose"]


class Container:
    def __init__(self, details):
        self.id = details["Id"]
        self.service = details["Config"]["Labels"]["com.docker.compose.service"]
        ((self.network, attachment),) = details["NetworkSettings"]["Networks"].items()
        self.address = attachment["IPAddress"]

    def state(self):
        return json.loads(run("docker", "inspect", "--format", "{{json .State}}", self.id))

    def update_address(self):
        """It may be another after a start, or a new connection to the network."""
        template = "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}"
        self.address = run("docker", "inspect", "--format", template, self.id)

    def log(self):
        outcome = attempt("docker", "logs", self.id)
        return outcome.stdout + outcome.stderr

    def shell(self, script):
        return run("docker", "exec", self.id, "sh", "-c", script)

    def client(self, **options):
        """It connects from outside the container, as an application does."""
        once = Retry(NoBackoff(), 0)
        return redis.Redis(
            self.address, decode_responses=True, socket_timeout=30, retry=once, **options
        )

    def wait_until_healthy(self):
        def is_healthy():
            state = self.state()
            assert state["Running"], self.log()
            return state["Health"]["Status"] == "healthy"

        wait_until(f"{self.service} is healthy", is_healthy)


class Project:
    """Leaving it prints the logs, which pytest shows after a failure, and removes everything."""

    def __init__(self, file, **variables):
        self.file = file
        self.name = f"spindle-test-{uuid.uuid4().hex[:12]}"
        self.variables = variables

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            print(self.compose("logs", "--no-color", "--tail", "200"))
            if ids := self.ids():
                run("docker", "rm", "--force", "--volumes", *ids)
        finally:
            self.compose("down", "--volumes", "--timeout", "1")

    def compose(self, *arguments):
        env = os.environ | {"COMPOSE_HTTP_TIMEOUT": str(PATIENCE_SECS)} | self.variables
        project = ["--file", str(self.file), "--project-name", self.name]
        return run(*compose_command(), *project, *arguments, env=env)

    def ids(self):
        label = f"label=com.docker.compose.project={self.name}"
        return run("docker", "ps", "--all", "--quiet", "--filter", label).split()

    def up(self, **changes):
        """Returns the containers by their service."""
        self.variables |= changes
        self.compose("up", "--detach", "--no-build")
        containers = map(Container, json.loads(run("docker", "inspect", *self.ids())))
        return {container.service: container for container in containers}
