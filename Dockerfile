# A stand-in for the official Redis and Valkey images: docker build -t spindle .
# Where no image can be pulled, docker/build-local.sh builds this file on local bases.
ARG RUST_IMAGE=rust:1.95-slim-trixie
ARG DEBIAN_IMAGE=debian:trixie-slim

# Everything but the server. It comes first, so that `--target runtime` compiles nothing with any builder.
FROM ${DEBIAN_IMAGE} AS runtime

# The ids are those of the official images, whose volumes are taken over as they are.
RUN groupadd --system --gid 999 redis \
    && useradd --system --uid 999 --gid 999 --home-dir /data redis \
    && groupadd --system --non-unique --gid 999 valkey \
    && useradd --system --non-unique --uid 999 --gid 999 --home-dir /data valkey \
    && install -d -o redis -g redis -m 0777 /data

# Health checks need the real clients. The packages' *-check-* are whole servers, and stay out.
RUN printf 'path-exclude /usr/bin/%s-check-*\n' redis valkey >/etc/dpkg/dpkg.cfg.d/no-redis-server \
    && apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends redis-tools valkey-tools tzdata \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/*

RUN for family in redis valkey; do \
        for job in server sentinel check-rdb check-aof; do ln -s spindle-server /usr/local/bin/$family-$job; done; \
        for job in cli benchmark; do ln -s /usr/bin/$family-$job /usr/local/bin/$family-$job; done; \
    done

COPY LICENSE /usr/local/share/doc/spindle/
COPY docker/docker-entrypoint.sh /usr/local/bin/

# Clients are in other containers. A variable, unlike a flag, also reaches a server that a script starts.
ENV SPINDLE_PROTECTED_MODE_DEFAULT=no
VOLUME /data
WORKDIR /data
EXPOSE 6379
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["redis-server"]

FROM ${RUST_IMAGE} AS build
RUN apt-get update && apt-get install --yes --no-install-recommends make
WORKDIR /src
COPY . .
# A cargo profile: `unoptimized` compiles sooner, and makes a slow server.
ARG BUILD_PROFILE=release
RUN cargo install --locked --path . --profile "$BUILD_PROFILE" --root /out --target-dir /tmp/target \
    && rm -rf /tmp/target

FROM runtime
COPY --from=build /out/bin/spindle-server /usr/local/bin/
