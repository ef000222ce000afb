"""Every form in forms/compose.yaml, all started at once."""

import shutil
import socket

import pytest
import redis

from engine import HERE, PATIENCE_SECS, Project, wait_until

pytestmark = pytest.mark.xdist_group("forms")

# The uid of the server, and its password.
FORMS = {
    "mastodon": (999, None),
    "n8n": (999, None),
    "authentik": (999, None),
    "langfuse": (999, "secret"),
    "dify": (999, "secret"),
    "chatwoot": (0, None),
    "netbox": (0, "secret"),
    "sentry": (999, None),
    "searxng": (999, None),
    "mailcow": (0, "secret"),
    "immich": (1000, None),
    "outline": (999, None),
    "nextcloud": (999, None),
    "no-capabilities": (0, None),
    "own-entrypoint": (0, None),
    "missing-config": (999, None),
    "env-file": (999, None),
    "extra-flags": (999, None),
}
PROTECTED = ["protected", "as-outside-the-image"]


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    folder = shutil.copytree(HERE / "forms", tmp_path_factory.mktemp("forms") / "project")
    (folder / "sentry.conf").chmod(0o444)
    (folder / "netbox").mkdir(mode=0o700)
    for name in ("appendonlydir", "private"):
        (folder / "mastodon" / name).mkdir(mode=0o700, parents=True)
    with Project(folder / "compose.yaml") as project:
        containers = project.up()
        assert set(containers) == {*FORMS, *PROTECTED}
        for container in containers.values():
            container.wait_until_healthy()
        yield containers


@pytest.mark.parametrize("name", FORMS)
def test_a_healthy_form_is_spindle_and_serves_another_host(forms, name):
    uid, password = FORMS[name]
    client = forms[name].client(password=password)
    info = client.info()
    assert "spindle_version" in info
    assert client.set("key", name) and client.get("key") == name

    assert info["process_id"] == 1
    status = forms[name].shell("cat /proc/1/status")
    assert f"Uid:\t{uid}\t{uid}\t" in status and f"Gid:\t{uid}\t{uid}\t" in status
    if password:
        with pytest.raises(redis.AuthenticationError):
            forms[name].client().get("key")


@pytest.mark.parametrize("name", [name for name in FORMS if name != "searxng"])
def test_a_form_can_save(forms, name):
    uid, password = FORMS[name]
    client = forms[name].client(password=password)
    wait_until("no rewrite runs", lambda: not client.info()["aof_rewrite_in_progress"])
    assert client.save()
    assert forms[name].shell("stat -c %u /data/dump.rdb") == str(uid)


@pytest.mark.parametrize(
    ("name", "directive", "value"),
    [
        ("authentik", "save", "60 1"),
        ("authentik", "loglevel", "warning"),
        ("netbox", "appendonly", "yes"),
        ("sentry", "maxmemory-policy", "volatile-lru"),
        ("sentry", "maxclients", "10000"),
        ("searxng", "save", ""),
        ("env-file", "maxmemory", "0"),
        ("extra-flags", "maxmemory", str(7 << 20)),
        ("extra-flags", "bind", "*"),
    ],
)
def test_a_setting_is_in_force(forms, name, directive, value):
    assert forms[name].client(password=FORMS[name][1]).config_get(directive) == {directive: value}


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("searxng", "could not give all of /data to the account redis"),
        ("searxng", "cannot write to /data"),
        ("no-capabilities", "the server runs as root"),
        ("missing-config", "empty directory"),
        ("env-file", "REDIS_PASSWORD is set but has no effect"),
        ("env-file", "REDIS_ARGS is set but has no effect"),
    ],
)
def test_only_the_form_with_the_flaw_is_warned(forms, name, warning):
    assert [other for other in forms if warning in forms[other].log()] == [name]


def test_a_bind_mount_is_given_to_the_account_but_for_a_strangers_files(forms):
    owners = forms["mastodon"].shell("stat -c %U /data /data/appendonlydir /data/private").split()
    assert [owner == "redis" for owner in owners] == [True, True, False]


def test_snapshots_are_private(forms):
    assert forms["n8n"].client().save()
    assert forms["n8n"].shell("stat -c %a /data/dump.rdb") == "600"


def test_a_user_line_is_in_force(forms):
    quota = forms["mailcow"].client(username="quota", password="any")
    assert quota.get("quota:a") is None
    with pytest.raises(redis.exceptions.NoPermissionError):
        quota.get("key")


@pytest.mark.parametrize("name", PROTECTED)
def test_protected_mode_is_off_only_by_the_default_of_the_image(forms, name):
    with socket.create_connection((forms[name].address, 6379), PATIENCE_SECS) as connection:
        assert connection.makefile().readline().startswith("-DENIED")
