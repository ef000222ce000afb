"""Stands in for a model: texts are near each other if they share words."""

import math
import zlib

DIMENSIONS = 251


def embed(text, **_options):
    counts = [0.0] * DIMENSIONS
    for word in text.lower().split():
        counts[zlib.crc32(word.encode()) % DIMENSIONS] += 1.0
    length = math.hypot(*counts) or 1.0
    return [count / length for count in counts]
