"""Finishing a SHA-256 digest from a saved state, which hashlib cannot do. It follows FIPS 180-4."""

from __future__ import annotations

import struct

WORD = 0xFFFFFFFF
_PRIMES = [n for n in range(2, 312) if all(n % k for k in range(2, n))]
#: The first 32 bits after the point of each prime's cube root.
_CONSTANTS = [int(prime ** (1 / 3) * 2**32) & WORD for prime in _PRIMES]


def finish_sha256(state: str, digested: int, rest: bytes) -> str:
    """The digest of a message whose first `digested` bytes, a multiple of 64, gave `state`."""
    rest += b"\x80" + bytes((55 - len(rest)) % 64) + struct.pack(">Q", 8 * (digested + len(rest)))
    words = struct.unpack(">8I", bytes.fromhex(state))
    for block in struct.iter_unpack(">16I", rest):
        w = list(block)
        for t in range(16, 64):
            near, far = w[t - 2], w[t - 15]
            mixed = (_turned(near, 17, 19) ^ near >> 10) + (_turned(far, 7, 18) ^ far >> 3)
            w.append(mixed + w[t - 7] + w[t - 16] & WORD)
        a, b, c, d, e, f, g, h = words
        for constant, word in zip(_CONSTANTS, w):
            first = h + _turned(e, 6, 11, 25) + (e & f ^ ~e & g) + constant + word
            second = _turned(a, 2, 13, 22) + (a & b ^ a & c ^ b & c)
            a, b, c, d, e, f, g, h = first + second & WORD, a, b, c, d + first & WORD, e, f, g
        words = tuple(x + y & WORD for x, y in zip(words, (a, b, c, d, e, f, g, h)))
    return struct.pack(">8I", *words).hex()


def _turned(word: int, first: int, second: int, third: int = 64) -> int:
    """A word rotated right by two or three amounts, and the results joined by exclusive or."""
    twice = word << 32 | word
    return (twice >> first ^ twice >> second ^ twice >> third) & WORD
