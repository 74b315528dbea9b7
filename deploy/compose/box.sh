#!/bin/sh
# Runs one box of a scaled service. With --watch, it also plays the catalog by itself.
#
# Replicas share their service's volume, so each takes the first folder in it that no other holds.
# The lock lasts as long as the box. So every box finds a key and a store again after `down`.
# Each folder belongs to a user of its own, and so no box can read another's key.
set -eu

IMAGE_USER=10001
FIRST_REPLICA_USER=20000

take_folder() {
    number=1
    until exec 9>"/data/$number.lock" && flock --nonblock 9; do
        number=$((number + 1))
    done
    export BOXNET_DATA="/data/$number"
}

# Root may change owners here but not read others' folders, so it takes each one on the way down.
hand_over() {
    [ "$(stat -c %u "$BOXNET_DATA")" != "$user" ] || return 0
    find "$BOXNET_DATA" -type d -exec chown root {} \;
    chmod 700 "$BOXNET_DATA"
    find "$BOXNET_DATA" -depth -exec chown --no-dereference "$user:$user" {} +
}

if [ "$(id -u)" = 0 ]; then
    cd /  # the image's home folder may be closed to other users
    umask 077
    chown root:root /data
    chmod 711 /data
    find /data -maxdepth 1 -name '*.lock' -exec chown --no-dereference root:root {} +
    take_folder
    user=$((FIRST_REPLICA_USER + number))
    mkdir -p "$BOXNET_DATA"
    hand_over
    if [ -n "${BOXNET_JOIN_FILE:-}" ]; then
        BOXNET_JOIN=$(setpriv --reuid $IMAGE_USER cat "$BOXNET_JOIN_FILE")
        export BOXNET_JOIN BOXNET_JOIN_FILE=
    fi
    export HOME="$BOXNET_DATA"
    as_user="setpriv --reuid $user --regid $user --clear-groups --inh-caps -all"
else
    echo "Replicas can read each other's keys. Start them as today's docker-compose.yml does." >&2
    take_folder
    as_user=
fi
if [ "${1:-}" = --watch ]; then
    $as_user python -m boxnet.cli.demo_parts.viewer 8080 9>&- &
fi
exec $as_user boxnet box
