#!/bin/bash
# Publishes the test videos, once: one that is unpublished later does not come back.
set -euo pipefail

[ ! -e /data/test-videos-published ] || exit 0
echo "Making the test videos. They appear on the boxes one by one."
python -m boxnet.cli.demo_parts.titles /tmp/videos | while read -r video; do
    boxnet publish "$video" </dev/null
done
touch /data/test-videos-published
