#!/bin/bash
# Builds a ring of 1,000 devices, then adds one, with any tool that takes swift-ring-builder's arguments.
# Usage: ring-steps.sh FOLDER COMMAND...   Leaves STEP.ring.gz and STEP.cpu (user and system seconds) in FOLDER.
set -eu
mkdir -p "$1" && cd "$1" && shift
tool=("$@")
TIMEFORMAT='%U %S'

rebalance() {
  # Status 1 is a warning, such as imperfect balance.
  { time "${tool[@]}" object.builder rebalance --seed 1 >"$1.log" 2>&1 || [ $? = 1 ]; } 2>"$1.cpu"
  cp object.ring.gz "$1.ring.gz"
}

devices=()
for zone in {1..5}; do
  for host in {1..10}; do
    for disk in {1..20}; do
      devices+=("r1z$zone-10.0.$zone.$host:6200/d$disk" $((4000 * (1 + (host + disk) % 3))))
    done
  done
done
"${tool[@]}" object.builder create 18 14 1
"${tool[@]}" object.builder add "${devices[@]}" >/dev/null
rebalance build
"${tool[@]}" object.builder add r1z1-10.0.1.1:6200/d21 8000 >/dev/null
"${tool[@]}" object.builder pretend_min_part_hours_passed
rebalance grow
