#!/bin/bash
# Runs the cluster test with each process in a network namespace of its own, and adds partitions to its faults.
# Needs root, iproute2 and a built checkout. The host's own network is not touched.
set -euo pipefail
cd "$(dirname "$0")/.."

prefix=apus$$
hosts=(nats-{1..3} storage-{1..4} proxy-{1,2} background-1)
trap 'for name in hub "${hosts[@]}"; do ip netns delete "$prefix-$name" 2>/dev/null || true; done' EXIT
hub() { ip -netns "$prefix-hub" "$@"; }

# The hub holds the client and two switches. A partition moves hosts from `main` to `island`.
ip netns add "$prefix-hub"
hub link set lo up
for switch in main island; do
    hub link add $switch type bridge
    hub link set $switch up
done
hub address add 10.77.0.254/24 dev main
hub address add 10.77.0.253/32 dev island

addresses=
for index in "${!hosts[@]}"; do
    host=${hosts[index]} address=10.77.0.$((index + 1))
    ip netns add "$prefix-$host"
    hub link add "$host" type veth peer name eth0 netns "$prefix-$host"
    hub link set "$host" master main up
    ip -netns "$prefix-$host" address add "$address/24" dev eth0
    ip -netns "$prefix-$host" link set eth0 up
    ip -netns "$prefix-$host" link set lo up
    addresses+="$host=$address "
done

APUS_TEST_NAMESPACES=$prefix APUS_TEST_ADDRESSES=$addresses \
    APUS_TEST_RECOVERY_SECONDS=${APUS_TEST_RECOVERY_SECONDS:-10} \
    ip netns exec "$prefix-hub" npx vitest run test/deployment/cluster.slow.test.ts "$@"
