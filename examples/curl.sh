#!/usr/bin/env bash
# A tour of the REST routes. Usage: examples/curl.sh [URL]
set -euo pipefail
url=${1:-http://localhost:8080}
cd "$(dirname "$0")/../models/samples"
ask() { curl --silent --show-error --fail-with-body --write-out '\n\n' "$@"; }

# A number of six digits.
ask --data-binary @digits.wav "$url/v1/digits?length=6"

# Store a grammar, and use it by name.
ask --upload-file menu.jsgf "$url/v1/grammars/example"
ask --data-binary @menu.wav "$url/v1/recognize?grammar=example"

# Enrol a speaker, wait for the job, and hear them with their profile.
job=$(ask -F speaker=example -F audio=@digits.wav -F text=415926 "$url/v1/jobs/speaker" | cut -d'"' -f4)
ask "$url/v1/jobs/$job?wait=60"
ask --data-binary @digits-phone.wav "$url/v1/digits?speaker=example"

# Subtitles, by OpenAI's route.
ask -F file=@menu.wav -F grammar=example -F response_format=vtt "$url/v1/audio/transcriptions"

ask -X DELETE "$url/v1/speakers/example"
ask -X DELETE "$url/v1/grammars/example"
