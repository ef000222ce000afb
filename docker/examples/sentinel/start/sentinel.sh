#!/bin/sh
# The config file is made once, in the volume. From then on Sentinel keeps what it has learnt in it.
set -eu

if [ ! -f sentinel.conf ]; then
    umask 0077
    cat >sentinel.conf <<TEXT
requirepass "$PASSWORD"
sentinel resolve-hostnames yes
sentinel announce-hostnames yes
sentinel announce-ip $(hostname)
sentinel monitor mymaster $FIRST_MASTER 6379 2
sentinel auth-pass mymaster "$PASSWORD"
sentinel down-after-milliseconds mymaster 5000
sentinel failover-timeout mymaster 15000
TEXT
fi
exec docker-entrypoint.sh redis-sentinel sentinel.conf
