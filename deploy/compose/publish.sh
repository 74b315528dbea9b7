#!/bin/bash
# Publishes the test videos, once: one that is unpublished later does not come back.
set -euo pipefail
shopt -s lastpipe

[ ! -e /data/test-videos-published ] || exit 0
echo "Making the test videos. They appear on the boxes one by one."
python -m boxnet.cli.demo_parts.titles /tmp/videos | while read -r video; do
    boxnet publish "$video" </dev/null
    last=$video
done
echo "Converting the last one, so that it plays as HLS too."
nice boxnet publish --adaptive "$last"
touch /data/test-videos-published
