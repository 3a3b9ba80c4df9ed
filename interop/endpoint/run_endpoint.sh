#!/bin/bash
# The container's entry point. /setup.sh and /wait-for-it.sh come with the simulator's base image.
set -e
/setup.sh
if [ "$ROLE" = client ]; then /wait-for-it.sh sim:57832 -s -t 30; fi
exec node /quillon/interop/endpoint/main.js
