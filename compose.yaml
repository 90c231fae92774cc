# A store of three hosts with two disks each, on a NATS cluster of three. See docs/containers.md.
# `docker compose up --detach` makes it from nothing. Every key and password is generated, and kept in the volumes.
name: apus

x-apus: &apus
  image: apus
  # The image is built by `setup`. A registry's image of that name would be somebody else's.
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']

x-nats: &nats
  <<: *apus
  entrypoint: [tini, -s, --, nats-server]
  environment:
    GOGC: 'off'
    GOMEMLIMIT: 192MiB
  depends_on:
    setup: { condition: service_completed_successfully }
  restart: unless-stopped
  # This signal lets the server hand its clients to the other two before it ends.
  stop_signal: SIGUSR2
  stop_grace_period: 40s

x-host: &host
  <<: *apus
  command: [run, storage, proxy, reconstructor, auditor, console]
  depends_on: [nats1, nats2, nats3]
  restart: unless-stopped
  stop_grace_period: 30s
  ulimits: { nofile: 65536 }

x-host-environment: &host-environment
  APUS_BUS_FILE: /var/lib/apus/etc/nats/bus.operator.json
  APUS_CONSOLE_HOST: 0.0.0.0

services:
  # This runs at every `up`, and does only the steps that have not been done. The other hosts fetch the settings from host1.
  setup:
    <<: *apus
    build: .
    entrypoint: [sh, -ec]
    command:
      - |
        if [ -e etc/nats/complete ]; then exit 0; fi
        if [ ! -e etc/swift.conf ]; then
          apus init --scheme auto \
            r1z1-host1:6200/d1 r1z1-host1:6200/d2 \
            r1z2-host2:6200/d1 r1z2-host2:6200/d2 \
            r1z3-host3:6200/d1 r1z3-host3:6200/d2
        fi
        # The new key must not go into the log. `apus user list --keys` shows it.
        apus user list | grep -q : || apus user add main:admin --group .admin >/dev/null
        apus bus config nats1 nats2 nats3 --store-folder /var/lib/apus/bus
        touch etc/nats/complete
    healthcheck: { disable: true }
    volumes: ['host1:/var/lib/apus', 'bus-config:/var/lib/apus/etc/nats']

  nats1:
    <<: *nats
    command: [--config, /var/lib/apus/etc/nats/nats-1.conf]
    healthcheck: { test: [CMD, bash, -c, 'head -c 4 </dev/tcp/nats1/4222'] }
    volumes: ['nats1:/var/lib/apus', 'bus-config:/var/lib/apus/etc/nats:ro']

  nats2:
    <<: *nats
    command: [--config, /var/lib/apus/etc/nats/nats-2.conf]
    healthcheck: { test: [CMD, bash, -c, 'head -c 4 </dev/tcp/nats2/4222'] }
    volumes: ['nats2:/var/lib/apus', 'bus-config:/var/lib/apus/etc/nats:ro']

  nats3:
    <<: *nats
    command: [--config, /var/lib/apus/etc/nats/nats-3.conf]
    healthcheck: { test: [CMD, bash, -c, 'head -c 4 </dev/tcp/nats3/4222'] }
    volumes: ['nats3:/var/lib/apus', 'bus-config:/var/lib/apus/etc/nats:ro']

  host1:
    <<: *host
    hostname: host1
    environment:
      <<: *host-environment
      APUS_DEVICES: host1:6200/d1=/srv/node/d1 host1:6200/d2=/srv/node/d2
      APUS_LINK_ADDRESS: host1:7200
    ports: ['127.0.0.1:8080:8080', '127.0.0.1:8081:8081']
    volumes:
      - host1:/var/lib/apus
      - bus-config:/var/lib/apus/etc/nats
      - host1-d1:/srv/node/d1
      - host1-d2:/srv/node/d2

  host2:
    <<: *host
    hostname: host2
    environment:
      <<: *host-environment
      APUS_DEVICES: host2:6200/d1=/srv/node/d1 host2:6200/d2=/srv/node/d2
      APUS_LINK_ADDRESS: host2:7200
    ports: ['127.0.0.1:8090:8080', '127.0.0.1:8091:8081']
    volumes:
      - host2:/var/lib/apus
      - bus-config:/var/lib/apus/etc/nats
      - host2-d1:/srv/node/d1
      - host2-d2:/srv/node/d2

  host3:
    <<: *host
    hostname: host3
    environment:
      <<: *host-environment
      APUS_DEVICES: host3:6200/d1=/srv/node/d1 host3:6200/d2=/srv/node/d2
      APUS_LINK_ADDRESS: host3:7200
    ports: ['127.0.0.1:8100:8080', '127.0.0.1:8101:8081']
    volumes:
      - host3:/var/lib/apus
      - bus-config:/var/lib/apus/etc/nats
      - host3-d1:/srv/node/d1
      - host3-d2:/srv/node/d2

volumes:
  bus-config:
  nats1:
  nats2:
  nats3:
  host1:
  host1-d1:
  host1-d2:
  host2:
  host2-d1:
  host2-d2:
  host3:
  host3-d1:
  host3-d2:
