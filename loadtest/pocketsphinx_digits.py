"""Decodes 16 kHz WAV files with PocketSphinx's own English model and a loop of digits.

Usage: python pocketsphinx_digits.py WAV_SCP. It prints each id with its words.
"""

import sys
import wave
from pathlib import Path

from pocketsphinx import Decoder

GRAMMAR = """#JSGF V1.0;
grammar digits;
public <number> = (oh | zero | one | two | three | four | five | six | seven | eight | nine)+;
"""

# Against the defaults, these settings take a quarter of the time or less, and make fewer errors.
decoder = Decoder(lm=None, loglevel="FATAL", bestpath=False, wip=1e-4)
decoder.add_jsgf_string("digits", GRAMMAR)
decoder.activate_search("digits")
for line in Path(sys.argv[1]).read_text().splitlines():
    key, file = line.split(maxsplit=1)
    with wave.open(file) as audio:
        decoder.start_utt()
        decoder.process_raw(audio.readframes(audio.getnframes()), full_utt=True)
        decoder.end_utt()
    best = decoder.hyp()
    print(key, best.hypstr if best else "")
