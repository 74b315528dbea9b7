#!/bin/sh
# Makes the network's keys and the boxes' invite, on the first start only.
set -eu

if [ ! -e /network/tracker/member.json ] || [ -e /network/root/unfinished ]; then
    boxnet init /network --host tracker --json >/dev/null
    rm -f /invite/invite
    echo "Made a new network."
fi
if [ ! -s /invite/invite ]; then
    boxnet invite --data /network >/invite/draft
    mv /invite/draft /invite/invite
fi
