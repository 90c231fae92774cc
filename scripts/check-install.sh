#!/bin/bash
# Checks that the last commit works outside this checkout: check-install.sh [pack] [ignore-scripts] [no-compiler] [git] [clone]
# Each install compiles SQLite, which takes minutes unless CFLAGS=-O0 is set.
set -euo pipefail
repo=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
store=
trap '[ -z "$store" ] || kill "$store"; wait; rm -rf "$work"' EXIT
git clone --quiet "$repo" "$work/source"

fail() {
    echo "FAILED: $1" >&2
    exit 1
}

# Runs a command that starts a store, stores an object in it and reads it back.
round_trip() {
    local port=$((10000 + RANDOM % 1000 * 10)) log="$work/up.log" url token
    url=http://127.0.0.1:$port
    : >"$log"
    "$@" --dir "$(mktemp -d -p "$work")" --port $port --user test:tester:testing:.admin >"$log" 2>&1 &
    store=$!
    until grep -q "^ready $url" "$log"; do
        kill -0 $store 2>/dev/null || { store=; fail "the store did not start: $(tail -20 "$log")"; }
        sleep 0.5
    done
    if grep '^warning: .*TypeScript codec' "$log"; then fail 'the native codec is not in use'; fi
    token=$(curl -fsS -o /dev/null -w '%header{x-auth-token}' -H 'X-Auth-User: test:tester' -H 'X-Auth-Key: testing' $url/auth/v1.0)
    head -c 3000000 /dev/urandom >"$work/object"
    curl -fsS -o /dev/null -H "X-Auth-Token: $token" -X PUT $url/v1/AUTH_test/c
    curl -fsS -o /dev/null -H "X-Auth-Token: $token" -T "$work/object" $url/v1/AUTH_test/c/o
    curl -fsS -H "X-Auth-Token: $token" $url/v1/AUTH_test/c/o | cmp - "$work/object"
    kill $store
    wait $store || true
    store=
    if curl -s -o /dev/null $url/healthcheck; then fail 'the store outlived SIGTERM'; fi
}

new_project() {
    mkdir "$work/$1"
    cd "$work/$1"
    echo '{"private": true, "type": "module"}' >package.json
}

imports_with_types() {
    npm install --no-save --ignore-scripts typescript@5.9 @types/node@20
    cat >use.ts <<'TS'
import * as client from 'apus/client';
import { createCodec } from 'apus/codec';

// @ts-expect-error Without types, this line would pass.
void (() => client.nothingOfThisName);
// @ts-expect-error Nor would this one fail.
void (() => createCodec(42));
if (Object.keys(client).length === 0) throw new Error('apus/client exports nothing');
if (createCodec({ type: 'isa_l_rs_cauchy', k: 4, m: 2 }).encode(Buffer.from('hello')).length !== 6) process.exit(1);
TS
    npx tsc --strict --module nodenext --target es2023 --types node use.ts
    node use.js
}

tarball() {
    compgen -G "$work/apus-*.tgz" >/dev/null || (cd "$work/source" && npm pack --pack-destination "$work" >&2)
    echo "$work"/apus-*.tgz
}

check_pack() {
    new_project pack
    npm install "$(tarball)"
    round_trip node_modules/.bin/apus up
    imports_with_types
}

check_ignore-scripts() {
    new_project ignore-scripts
    npm install --ignore-scripts "$(tarball)"
    local advice
    timeout 60 node_modules/.bin/apus up --dir data >said 2>&1 || true
    advice=$(grep -o 'npm rebuild [^`]*' said) || fail "it gave no advice: $(cat said)"
    $advice
    round_trip node_modules/.bin/apus up
}

check_no-compiler() {
    new_project no-compiler
    local packed
    packed=$(tarball)
    CC=false CXX=false npm_config_build_from_source=true npm install "$packed"
    node --eval "import('apus/client').then(({ ApusClient }) => process.exit(ApusClient ? 0 : 1))"
    timeout 60 node_modules/.bin/apus up --dir data >said 2>&1 || true
    grep -q 'Install g++' said || fail "it gave no advice: $(cat said)"
}

check_git() {
    new_project git
    npm install "git+file://$work/source"
    round_trip node_modules/.bin/apus up
    imports_with_types
}

check_clone() {
    git clone --quiet "$repo" "$work/clone"
    cd "$work/clone"
    round_trip npm start --
}

(($#)) || set -- pack ignore-scripts no-compiler git clone
for check in "$@"; do
    "check_$check"
    echo "ok $check"
done
