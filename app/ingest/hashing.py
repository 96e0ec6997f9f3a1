"""Keyed 64-bit hashes. Stored rows, fingerprints and sketches rest on them: never change these."""

import hashlib

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Hashes = NDArray[np.uint64]


def keyed_hashes(texts: pa.Array, key: bytes, purpose: str) -> Hashes:
    """BLAKE2b of each text. Hashes for different purposes are unrelated."""
    secret = hashlib.blake2b(purpose.encode() + b"\0" + key).digest()
    start = hashlib.blake2b(key=secret, digest_size=8)

    def digest(raw: bytes) -> bytes:
        state = start.copy()
        state.update(raw)
        return state.digest()

    return np.frombuffer(b"".join(map(digest, texts.cast(pa.large_binary()).to_pylist())), "<u8")


def mixed(words: Hashes) -> Hashes:
    """SplitMix64's finaliser, which makes a sum of hashes into a hash."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
