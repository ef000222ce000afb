# Real Redis, in place of the official image, which the tests cannot pull.
FROM spindle-base-bookworm
RUN groupadd --system --gid 999 redis && useradd --system --uid 999 --gid 999 redis \
    && install -d -o redis -g redis /data \
    && printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d && chmod +x /usr/sbin/policy-rc.d \
    && apt-get update \
    && apt-get install --yes --no-install-recommends redis-server
USER redis
VOLUME /data
WORKDIR /data
