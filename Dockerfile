# Builds the image that docs/containers.md describes. BASE is a Debian image with Node, npm and Node's C headers.
ARG BASE=node:24-bookworm-slim

FROM ${BASE} AS toolchain
RUN apt-get update \
    && apt-get install -y --no-install-recommends g++ make python3 \
    && rm -rf /var/lib/apt/lists/*
# node-gyp compiles against the headers in the base image, and so downloads none.
ARG NODE_PREFIX=/usr/local
ENV npm_package_config_node_gyp_nodedir=${NODE_PREFIX} JOBS=max
WORKDIR /opt/apus
COPY package.json package-lock.json ./

# SQLite takes minutes to compile, so it has a stage of its own that a change of the source does not repeat.
FROM toolchain AS dependencies
# -O0 makes the build much quicker and the listings slower.
ARG SQLITE_FLAGS=
RUN npm ci --omit=dev --ignore-scripts \
    && cd node_modules/better-sqlite3 \
    && CFLAGS="$SQLITE_FLAGS" CXXFLAGS="$SQLITE_FLAGS" npm run build-release \
    && find build deps src ! -type d ! -path build/Release/better_sqlite3.node -delete

FROM toolchain AS build
RUN npm ci --include=dev --ignore-scripts
COPY . .
# `npm install` would carry on without an addon that does not compile. An image must have them all.
RUN npm exec -c 'for gyp in packages/*/binding.gyp; do node-gyp rebuild -C "${gyp%/*}" || exit; done' \
    && npm run build \
    && chmod +x dist/cli/main.js \
    && mkdir /out \
    && cp -r --parents package.json dist/cli dist/packages dist/services dist/tools packages/*/build/Release/*.node /out

FROM ${BASE}
# A new volume gets the owner of the folder that it is mounted on, so the usual mount points are made here.
RUN apt-get update \
    && apt-get install -y --no-install-recommends nats-server tini \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 apus \
    && useradd --uid 10001 --gid apus --home-dir /var/lib/apus --shell /usr/sbin/nologin apus \
    && install -d -o apus -g apus /var/lib/apus /var/lib/apus/devices /var/lib/apus/etc /var/lib/apus/etc/nats \
        $(seq -f /srv/node/d%g 16) \
    && ln -s /opt/apus/dist/cli/main.js /usr/local/bin/apus
COPY --from=dependencies /opt/apus/node_modules /opt/apus/node_modules
COPY --from=build /out /opt/apus

# /dev/shm is private to a container, and can be written even when the root file system is read-only.
ENV APUS_DIR=/var/lib/apus \
    APUS_HOST=0.0.0.0 \
    APUS_HEALTH_SOCKET=/dev/shm/apus-health.sock \
    UV_THREADPOOL_SIZE=16
USER 10001:10001
WORKDIR /var/lib/apus
VOLUME /var/lib/apus
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=10s --start-period=60s CMD ["apus", "healthcheck"]
# As process 1, tini passes signals on and collects the orphans that a killed process leaves behind.
ENTRYPOINT ["tini", "-s", "--", "apus"]
CMD ["up"]
