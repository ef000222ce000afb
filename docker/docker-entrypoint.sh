#!/bin/sh
# Starts the server or a Sentinel as the account `redis`, and any other command as it is.
set -eu

warn() {
    echo "docker-entrypoint.sh: warning: $*" >&2
}

readonly AS_REDIS='setpriv --reuid redis --regid redis --clear-groups --'

give_to_redis() {
    find "$@" ! -user redis -exec chown --no-dereference redis:redis {} + ||
        warn "could not give all of $1 to the account redis."
}

# Whether a file in the working directory is the server's: by its kind, or because the command or the config names it.
is_own_file() {
    case $1 in *.rdb | *.rdb.diverged | *.aof | appendonlydir | *.conf | *.acl | *.log) return ;; esac
    { echo "$2" && cat "$3"; } 2>/dev/null | grep -v '^ *#' | grep --quiet --fixed-strings --word-regexp -- "$1"
}

# Gives the account its data, and its config if it could not read that. A stranger's files stay as they are, since
# somebody's home may have been mounted here.
hand_over() {
    config=/dev/null
    if [ -f "${2-}" ]; then config=$2; fi
    $AS_REDIS test -x "$(dirname "$config")" || give_to_redis "$(dirname "$config")" -maxdepth 0
    $AS_REDIS test -r "$config" || give_to_redis "$config"
    # The data is in the working directory: /data, unless the service names another.
    [ "$PWD" != / ] || return 0
    give_to_redis "$PWD" -maxdepth 0
    find . -mindepth 1 -maxdepth 1 -printf '%P\n' | while IFS= read -r name; do
        if is_own_file "$name" "$*" "$config"; then give_to_redis "./$name"; fi
    done
}

# A Sentinel replaces its config file, which takes the right to write to the folder. That may be /etc, so it is not
# given away.
is_sentinel_without_rights() {
    case "$* " in *'-sentinel '*) ;; *) return 1 ;; esac
    [ "${2-}" != --sentinel ] || shift
    [ -f "${2-}" ] && ! { $AS_REDIS test -w "$2" && $AS_REDIS test -w "$(dirname "$2")"; }
}

# Debian's sh would stay PID 1 and ignore SIGTERM, so nothing would be saved. Like Alpine's sh, bash gives way
# to a script's only command. Its options keep the meaning that the script has in Debian's sh.
shell=${1-}
case "${shell#/bin/} ${2-} ${3-}" in
'sh -c redis-server'* | 'sh -c valkey-server'* | 'sh -c redis-sentinel'* | 'sh -c valkey-sentinel'*)
    shift
    exec bash --posix +B -O xpg_echo "$@"
    ;;
esac

program=${1-}
case ${program#/usr/local/bin/} in
'' | -* | *.conf) set -- redis-server "$@" ;;
redis-server | valkey-server | spindle-server | redis-sentinel | valkey-sentinel) ;;
*) exec "$@" ;;
esac

# The variable holds several words, of which none is a pattern: ACL rules contain `*`.
set -f
# shellcheck disable=SC2086
set -- "$@" ${VALKEY_EXTRA_FLAGS-}

runner=
if [ "$(id -u)" = 0 ] && [ -z "${SKIP_DROP_PRIVS-}" ]; then
    if $AS_REDIS true 2>/dev/null; then
        runner=$AS_REDIS
        [ -n "${SKIP_FIX_PERMS-}" ] || hand_over "$@"
        if is_sentinel_without_rights "$@"; then
            warn "the Sentinel runs as root, because the account redis cannot write to its config and that folder."
            runner=
        fi
    else
        warn "the server runs as root, because the capability SETUID or SETGID is missing."
    fi
fi
$runner test -w . || warn "the server cannot write to $PWD, so it cannot save there."

# Snapshots are private, unless the container was given a mask of its own.
[ "$(umask)" != 0022 ] || umask 0077
# shellcheck disable=SC2086
exec $runner "$@"
