"""DEFLATE for tiles of imagery, several times quicker than a general coder and no larger.

Such a coder spends most of its time seeking repeated strings, and the differences between a
photo's pixels have none. So this one only gives each byte a Huffman code, and shortens runs of
zeros. A tile that does repeat itself, as a map's may, goes to zlib. The formats are those of
RFC 1950 and RFC 1951, so any program reads the result.
"""

from __future__ import annotations

import zlib

import numpy as np

from ...runtime.compiled import kernel_or, subroutine

#: zlib gets the tile if it makes this many rows in the middle smaller, by this ratio.
TRIAL_ROWS, WORTH_WHILE = 4, 0.97
#: The bytes, the end of a block, and the lengths of repeats.
SYMBOLS, END = 286, 256
#: Data is taken in words of 8 bytes. A block has codes of its own, and a run is one repeat.
BLOCK_WORDS, RUN_WORDS = 16_384, 32
LONGEST_CODE = 15
#: Codes are chosen from about this many of a block's words. Every symbol gets one.
COUNTED_WORDS = 4096
#: What a block's table of codes takes at most.
TABLE_BYTES = 160
#: The order in which a block lists the codes of code lengths.
LISTED = (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15)
ZLIB_HEADER = b"\x78\x01"


def deflate(rows: np.ndarray) -> bytes:
    """Compress a contiguous array whose rows each take a multiple of 8 bytes."""
    trial = rows[len(rows) // 2 :][:TRIAL_ROWS]
    if len(zlib.compress(trial.data, 1)) < WORTH_WHILE * (len(_coded(trial)) - TABLE_BYTES):
        return zlib.compress(rows.data, 1)
    return b"".join([ZLIB_HEADER, _coded(rows).data, zlib.adler32(rows.data).to_bytes(4, "big")])


def _coded(rows: np.ndarray) -> np.ndarray:
    return _blocks(rows.reshape(-1).view(np.uint64))


def _blocks_by_zlib(words: np.ndarray) -> np.ndarray:
    """Other bytes than the kernel's, of about the same number, that decode to the same."""
    coder = zlib.compressobj(1, zlib.DEFLATED, -zlib.MAX_WBITS, 9, zlib.Z_RLE)
    return np.frombuffer(coder.compress(words.data) + coder.flush(), np.uint8)


@subroutine
def _runs_of_zeros(words: np.ndarray) -> np.ndarray:
    """For each word: the length of the run that ends there, -1 inside a run, and otherwise 0.

    A run repeats a zero byte that stands just before it.
    """
    runs = np.zeros(len(words), np.int8)
    for at in range(1, len(words)):
        if words[at] == 0 and words[at - 1] >> np.uint64(56) == 0:
            runs[at] = runs[at - 1] % RUN_WORDS + 1
            if runs[at] > 1:
                runs[at - 1] = -1
    return runs


@subroutine
def _repeat_symbol(length: int) -> tuple[int, int, int]:
    """The symbol for a repeat of 3 to 257 bytes, the value that follows it, and that one's bits."""
    beyond, bits = length - 3, 0
    while beyond >> bits >= 8:
        bits += 1
    return END + 1 + 4 * bits + (beyond >> bits), beyond & ((1 << bits) - 1), bits


@subroutine
def _code_lengths(counts: np.ndarray) -> np.ndarray:
    """Huffman's. Rare symbols count for more and more, until no code is too long."""
    order, least = np.argsort(counts), 1
    weights, parents = np.empty(2 * SYMBOLS - 1, np.int64), np.empty(2 * SYMBOLS - 1, np.int64)
    while True:
        for k in range(SYMBOLS):
            weights[k] = max(counts[order[k]], least)
        # The leaves are sorted, and each joined node is heavier than the one before.
        leaf, joined = 0, SYMBOLS
        for node in range(SYMBOLS, len(weights)):
            weights[node] = 0
            for _ in range(2):
                if leaf < SYMBOLS and (joined == node or weights[leaf] <= weights[joined]):
                    child, leaf = leaf, leaf + 1
                else:
                    child, joined = joined, joined + 1
                weights[node] += weights[child]
                parents[child] = node
        depths, lengths = np.zeros(len(weights), np.int64), np.empty(SYMBOLS, np.int64)
        for node in range(len(weights) - 2, -1, -1):
            depths[node] = depths[parents[node]] + 1
        for k in range(SYMBOLS):
            lengths[order[k]] = depths[k]
        if depths[0] <= LONGEST_CODE:
            return lengths
        least *= 4


@subroutine
def _mirrored(code: int, bits: int) -> int:
    """Codes are stored from their highest bit on, and all else from the lowest."""
    result = 0
    for bit in range(bits):
        result = result << 1 | code >> bit & 1
    return result


@subroutine
def _codes(lengths: np.ndarray) -> np.ndarray:
    codes, code = np.empty(SYMBOLS, np.int64), 0
    for length in range(1, LONGEST_CODE + 1):
        for symbol in range(SYMBOLS):
            if lengths[symbol] == length:
                codes[symbol], code = _mirrored(code, length), code + 1
        code *= 2
    return codes


@subroutine
def _put(out: np.ndarray, state: tuple[int, int], value: int, bits: int) -> tuple[int, int]:
    """Append up to 31 bits. `state` is the number of bits so far, and those of the last word."""
    size, last = state
    last |= value << (size & 31)
    out[np.uint64(size >> 5)] = last
    return size + bits, last >> ((size & 31) + bits & 32)


@kernel_or(_blocks_by_zlib)
def _blocks(words: np.ndarray) -> np.ndarray:
    state = 0, 0
    room = 2 * words.nbytes + TABLE_BYTES * (len(words) // BLOCK_WORDS + 2)
    out = np.empty(room // 4, np.uint32)
    for start in range(0, len(words), BLOCK_WORDS):
        block = words[start : start + BLOCK_WORDS]
        data, runs = block.view(np.uint8).reshape(-1, 8), _runs_of_zeros(block)
        # One tally for each place in a word, as adding to one count twice running is slow.
        tallies, counts = np.zeros((8, END), np.int32), np.zeros(SYMBOLS, np.int64)
        for at in range(0, len(block), 1 + len(block) // COUNTED_WORDS):
            if runs[at] == 0:
                for k in range(8):
                    tallies[k, data[at, k]] += 1
            elif runs[at] > 0:
                counts[_repeat_symbol(8 * runs[at])[0]] += 1
        for k, value in np.ndindex(8, END):
            counts[value] += tallies[k, value]
        lengths = _code_lengths(counts)
        codes = _codes(lengths)

        # Whether the block is the last, that it has its own codes, and how many of each kind.
        state = _put(out, state, (start + len(block) == len(words)) | 2 << 1, 3)
        state = _put(out, state, SYMBOLS - 257 | 1 << 5 | len(LISTED) - 4 << 10, 14)
        # Every length is written out in four bits. Of two distances, only 1 is used.
        for length in LISTED:
            state = _put(out, state, 4 * (length <= LONGEST_CODE), 3)
        for length in np.append(lengths, np.ones(2, np.int64)):
            state = _put(out, state, _mirrored(length, 4), 4)

        for at in range(len(block)):
            if runs[at] == 0:
                for k in range(4):
                    a, b = data[at, 2 * k], data[at, 2 * k + 1]
                    pair = codes[a] | codes[b] << (lengths[a] & 31)
                    state = _put(out, state, pair, lengths[a] + lengths[b])
            elif runs[at] > 0:
                symbol, value, bits = _repeat_symbol(8 * runs[at])
                length = lengths[symbol]
                state = _put(out, state, codes[symbol] | value << length, length + bits + 1)
        state = _put(out, state, codes[END], lengths[END])
    size = _put(out, state, 0, 0)[0]
    return out.view(np.uint8)[: (size + 7) // 8]
