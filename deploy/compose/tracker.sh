#!/bin/sh
# Runs the tracker. In a container its dashboard listens beyond loopback, and so needs a token.
set -eu

if [ -z "${BOXNET_TOKEN:-}" ]; then
    file=/data/dashboard.token
    [ -s $file ] || (umask 077 && python -c 'import secrets; print(secrets.token_urlsafe(24))' >$file)
    echo "Open the dashboard: http://127.0.0.1:$PUBLISHED_PORT/?token=$(cat $file)"
fi
exec boxnet tracker --http :8000 --preseed now
