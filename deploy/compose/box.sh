#!/bin/sh
# Runs one box of a scaled service. With --watch, it also plays the catalog by itself.
#
# Replicas share their service's volume, so each takes the first folder in it that no other holds.
# The lock lasts as long as the box. So every box finds a key and a store again after `down`.
set -eu

number=1
until exec 9>"/data/$number.lock" && flock --nonblock 9; do
    number=$((number + 1))
done
if [ "${1:-}" = --watch ]; then
    python -m boxnet.cli.demo_parts.viewer 8080 9>&- &
fi
exec boxnet box --data "/data/$number"
