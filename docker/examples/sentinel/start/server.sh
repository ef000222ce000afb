#!/bin/sh
# The config file is made once, in the volume. From then on Sentinel keeps the server's role in it.
set -eu

if [ ! -f redis.conf ]; then
    umask 0077
    cat >redis.conf <<TEXT
requirepass "$PASSWORD"
masterauth "$PASSWORD"
replica-announce-ip $(hostname)
appendonly yes
# A master that is cut off stops taking writes, which would be lost.
min-replicas-to-write 1
min-replicas-max-lag 5
TEXT
    [ "$(hostname)" = "$FIRST_MASTER" ] || echo "replicaof $FIRST_MASTER 6379" >>redis.conf
fi
exec docker-entrypoint.sh redis.conf
