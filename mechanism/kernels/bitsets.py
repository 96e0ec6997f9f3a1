"""Which records satisfy a predicate, as a bitset.

For each column and each t the index keeps the bitset of records whose cell is below t. Any set of
cells is the XOR of those at its boundaries. A column of many cells is indexed as two digits, so
memory grows with the square root of its size. The operations that a match runs depend on the
predicate and the number of records, never on what the records hold.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes, Domain
from mechanism.kernels.intrinsics import lowest_bit, popcount
from mechanism.kernels.jit import kernel
from mechanism.predicates import And, In, Predicate, from_mask, require_in

Bits = NDArray[np.uint64]

_ONE_DIGIT_CELLS = 128
_BLOCK = 1024  # words at a time, so that the registers stay in the processor's cache
_WORD = 2**64 - 1
_LOAD, _AND, _OR, _ALL, _NONE = range(5)

# A verdict matches one predicate twice: on the support, and soon after on the table. An entry
# keeps its predicate alive, so no other can have that id.
_programs: dict[int, tuple[Domain, Predicate, Bits]] = {}
_MOST_PROGRAMS, _LONG_PROGRAM = 1024, 256


class BitIndex:
    def __init__(self, domain: Domain, codes: Codes) -> None:
        self._domain = domain
        self.records: int = codes.shape[1]
        self.words = -(-self.records // 64)
        # For each column: its first row of `_below`, the base of its digits, and the low digit's
        # first row. Row 0 is every record.
        self._layout = np.zeros((len(codes), 3), np.int64)
        row = 1
        for column, size in enumerate(domain.shape):
            base = 1 if size <= _ONE_DIGIT_CELLS else math.isqrt(size)
            low = row + size // base + 2
            self._layout[column] = row, base, low
            row = low + (base + 1 if base > 1 else 0)
        self._below = np.zeros((row, self.words), np.uint64)
        for column, cells in enumerate(codes):
            self.set_column(column, cells)
        self._below[0] = self._below[self._layout[0, 2] - 1]

    @property
    def nbytes(self) -> int:
        return self._below.nbytes

    def set_column(self, column: int, cells: NDArray[np.uint16]) -> None:
        high, base, low = map(int, self._layout[column])
        _index_digit(cells // base if base > 1 else cells, self._below[high:low])
        if base > 1:
            _index_digit(cells % base, self._below[low : low + base + 1])

    def program(self, predicate: Predicate) -> Bits:
        """The predicate as instructions for `run`, on any index of the same domain."""
        if (known := _programs.get(id(predicate))) is not None and known[0] is self._domain:
            return known[2]
        words = [0]
        words[0] = self._emit(predicate, 0, words) + 1
        if len(_programs) >= _MOST_PROGRAMS or len(words) > _LONG_PROGRAM:
            _programs.clear()
        program = np.array(words, np.uint64)
        _programs[id(predicate)] = self._domain, predicate, program
        return program

    def run(self, program: Bits) -> Bits:
        result = np.empty(self.words, np.uint64)  # Numba is slow to hand back an array of its own
        _run(program, self._below, self._layout, result)
        return result

    def run_all(self, programs: Sequence[Bits]) -> Bits:
        results = np.empty((len(programs), self.words), np.uint64)
        for program, result in zip(programs, results, strict=True):
            _run(program, self._below, self._layout, result)
        return results

    def match(self, predicate: Predicate) -> Bits:
        return self.run(self.program(predicate))

    def _emit(self, predicate: Predicate, register: int, words: list[int]) -> int:
        """Append instructions that leave the result in `register`. Returns the highest used."""
        if isinstance(predicate, In):
            require_in(self._domain, predicate)  # the kernel checks no bounds
            column, size, mask = predicate.column, predicate.size, predicate.mask
            boundaries = (mask ^ mask << 1) >> 1
            if size <= 64:
                words += (_LOAD, register, column, 1, boundaries)
            else:
                words += (_LOAD, register, column, -(-size // 64))
                words += [boundaries >> shift & _WORD for shift in range(0, size, 64)]
            return register
        conjunction = isinstance(predicate, And)
        if not predicate.terms:
            words += (_ALL if conjunction else _NONE, register)
            return register
        highest = self._emit(predicate.terms[0], register, words)
        for term in predicate.terms[1:]:
            highest = max(highest, self._emit(term, register + 1, words))
            words += (_AND if conjunction else _OR, register)
        return highest


def unpacked(bits: Bits, records: int) -> NDArray[np.bool_]:
    """Bitsets along the last axis as booleans."""
    octets = np.ascontiguousarray(bits).view(np.uint8)
    return np.unpackbits(octets, axis=-1, count=records, bitorder="little").view(np.bool_)


def allowed(term: In) -> NDArray[np.bool_]:
    """For each cell of the term's column, whether it satisfies the term."""
    octets = term.mask.to_bytes(-(-term.size // 64) * 8, "little")
    return unpacked(np.frombuffer(octets, "<u8"), term.size)


def term_of(column: int, cells: NDArray[np.bool_]) -> Predicate:
    """The inverse of `allowed`."""
    octets = np.packbits(cells, bitorder="little").tobytes()
    return from_mask(column, len(cells), int.from_bytes(octets, "little"))


def packed(flags: NDArray[np.bool_]) -> Bits:
    """Booleans along the last axis as bitsets."""
    octets = np.zeros((*flags.shape[:-1], -(-flags.shape[-1] // 64) * 8), np.uint8)
    octets[..., : -(-flags.shape[-1] // 8)] = np.packbits(flags, axis=-1, bitorder="little")
    return octets.view(np.uint64)


@kernel
def ones(bits: Bits) -> int:
    total = 0
    for position in range(len(bits)):
        total += popcount(bits[position])
    return total


def planes_of(numbers: NDArray[np.int64], digits: int) -> Bits:
    """For each binary digit, lowest first, the bitset of the `numbers` that have it."""
    return np.array([packed((numbers >> digit & 1).astype(np.bool_)) for digit in range(digits)])


@kernel
def sum_in(bits: Bits, planes: Bits) -> int:
    """The sum of the numbers in `bits`, from their `planes_of`.

    The numbers must fall from first to last, and their total must fit in the planes' digits. Then
    fewer than 2^(digits - d) of them reach digit d, and the rest of that plane is not read.
    """
    total = 0
    for digit in range(len(planes)):
        plane, found = planes[digit], 0
        for position in range(min(len(bits), (1 << (len(planes) - digit) >> 6) + 1)):
            found += popcount(bits[position] & plane[position])
        total += found << digit
    return total


@kernel
def transposed(sets: Bits, records: int) -> Bits:
    """From a bitset of records for each set, a bitset of sets for each record."""
    rows = np.zeros((records, (len(sets) + 63) // 64), np.uint64)
    for word in range(sets.shape[1]):
        for member in range(len(sets)):
            bits = sets[member, word]
            flag = np.uint64(1) << np.uint64(member & 63)
            while bits:
                rows[64 * word + lowest_bit(bits), member >> 6] |= flag
                bits &= bits - np.uint64(1)
    return rows


@kernel
def _index_digit(digits: NDArray[np.uint16], below: Bits) -> None:
    below[:] = 0
    for record in range(len(digits)):
        below[digits[record] + 1, record >> 6] |= np.uint64(1) << np.uint64(record & 63)
    for row in range(1, len(below)):
        _or_into(below[row], below[row - 1])


@kernel
def _or_into(target: Bits, source: Bits) -> None:
    for word in range(len(target)):
        target[word] |= source[word]


@kernel
def _run(program: Bits, below: Bits, layout: NDArray[np.int64], result: Bits) -> None:
    registers = np.empty((np.int64(program[0]), min(_BLOCK, len(result))), np.uint64)
    for start in range(0, len(result), _BLOCK):
        width = min(_BLOCK, len(result) - start)
        at = 1
        while at < len(program):
            operation, register = np.int64(program[at]), np.int64(program[at + 1])
            target = registers[register]
            at += 2
            if operation == _AND:
                other = registers[register + 1]
                for word in range(width):
                    target[word] &= other[word]
                continue
            if operation == _OR:
                _or_into(target[:width], registers[register + 1])
                continue
            target[:width] = 0
            if operation == _ALL:
                _or_into(target[:width], below[0, start:])
            if operation != _LOAD:
                continue
            column, parts = np.int64(program[at]), int(np.int64(program[at + 1]))
            high, base, low = layout[column, 0], layout[column, 1], layout[column, 2]
            held = 0  # a row that waits for another, as two are read faster side by side
            for part in range(parts):
                boundaries = program[at + 2 + part]
                while boundaries:
                    limit = 64 * part + lowest_bit(boundaries) + 1
                    boundaries &= boundaries - np.uint64(1)
                    if base > 1:
                        under = below[high + limit // base, start:]
                        level = below[high + limit // base + 1, start:]
                        digit = below[low + limit % base, start:]
                        for word in range(width):
                            target[word] ^= under[word] | (level[word] & digit[word])
                    elif held:
                        under, other, held = below[high + limit, start:], below[held, start:], 0
                        for word in range(width):
                            target[word] ^= under[word] ^ other[word]
                    else:
                        held = high + limit
            if held:
                under = below[held, start:]
                for word in range(width):
                    target[word] ^= under[word]
            at += 2 + parts
        block = result[start:]
        for word in range(width):
            block[word] = registers[0, word]
