"""The body of a compact RINEX file, decoded without writing it out as text.

That is several times as fast as crx2rnx and parsing its output, but knows only the ordinary file.
For anything else, such as damage or an event, it raises ValueError, and `compact` takes over.

Each epoch has a line, one for its clock, and one for each satellite. Text is written as the
characters that changed, with & for a new blank. A satellite's line has a word for each value, and
then its flags as such text. A word is empty, or 3& and the first value of an arc, or a difference:
of the first order, then of the second, and of the third from there on.
"""

from itertools import pairwise

import numpy as np

from gnssmet.core.arrays import BoolArray, IntArray
from gnssmet.formats.fixed_width import BLANK, MINUS, ZERO, Characters, Lines, windows

ORDER, AMPERSAND = 3, ord("&")
# What F14.3 can hold, in thousandths.
VALUE_RANGE = -(10**12), 10**13
# In characters: a word with its gap and flags, and what is read at once before its end.
MAX_WORD, MARGIN = 24, 8
# So many fit the processor's cache.
WORDS_AT_ONCE = 65_000


class Differences:
    """The epochs and records from the line `first` on, which follows the header."""

    def __init__(self, lines: Lines, first: int, version_2: bool):
        self._lines, self._version_2 = lines, version_2
        mark, flag, listed = (b"&", 28, 32) if version_2 else (b">", 31, 41)
        if np.count_nonzero(np.frombuffer(lines.text, np.uint8) < BLANK) > len(lines):
            raise ValueError("it holds a control character")
        at, self.counts, events = _epoch_lines(lines, first, mark, flag)
        text = lines.cells(at, 0, listed + 3 * self.counts.max())
        whole = text[:, 0] == ord(mark)
        text = np.ascontiguousarray(_patched(text.T, whole).T)
        if (text[:, np.r_[flag - 2 : flag, flag + 4 : listed]] != BLANK).any():
            raise ValueError("an epoch's line has no gap around its flag and count")
        self.epochs = [row.tobytes() for row in text[:, : flag + 4]]
        """The start of each epoch's line, as plain RINEX has it."""
        self.events = events
        """The same of each event, whole. All of them bring only comments."""
        epoch, place = np.nonzero(np.arange(self.counts.max()) < self.counts[:, None])
        self.names = windows(text.tobytes(), epoch * text.shape[1] + listed + 3 * place, 3)
        """Each record's satellite."""
        self._line = at[epoch] + 2 + place
        # Records are successive if they are one apart in this count, which skips at a whole line.
        self._epoch = np.cumsum(whole + 1)[epoch]
        # The clock is not used, but a record's line in its place would betray damage.
        clock, _, _, rest, stop = self._decode(at + 1, whole, 1)
        surplus = (rest < stop).any() and not lines.text.startswith(b"3.1")  # has picoseconds
        if surplus or np.abs(clock).max() >= 10 ** (9 if version_2 else 12):
            raise ValueError("a clock's line is damaged")

    def values(self, rows: IntArray, used: BoolArray) -> tuple[IntArray, IntArray, Characters]:
        """The records in order of satellite, and their values and loss-of-lock flags.

        Those are on (used column, record). Values are in thousandths, and zero where missing.
        """
        satellite = self.names.take(rows, axis=0) @ [1 << 16, 1 << 8, 1]
        order = np.argsort(satellite, kind="stable")
        rows, same = rows[order], np.diff(satellite[order], prepend=-1) == 0
        step = np.diff(self._epoch[rows], prepend=-1)
        if (same & (step == 0)).any():
            raise ValueError("an epoch lists a satellite twice")
        new = ~same | (step != 1)
        passes = np.flatnonzero(new)
        edges = passes[np.diff(passes * len(used) // WORDS_AT_ONCE, prepend=-1) > 0]
        parts = [
            self._passes(self._line[rows[a:b]], new[a:b], used)
            for a, b in pairwise([*edges, len(rows)])
        ]
        return rows, np.hstack([values for values, _ in parts]), np.hstack([f for _, f in parts])

    def _passes(
        self, line: IntArray, new: BoolArray, used: BoolArray
    ) -> tuple[IntArray, Characters]:
        """Of satellites' successive records, in which `new` marks each one's first."""
        # Unused values are decoded too, since damage that shifts the others may show only in them.
        values, present, text, start, stop = self._decode(line, new, len(used))
        if not self._version_2 and (new & (stop - start != 2 * len(used))).any():
            raise ValueError("a first record does not have all its flags")
        at = start + 2 * np.flatnonzero(used)[:, None]
        flags, present = text.take(at, mode="clip") * (at < stop), present[used]
        if self._version_2:  # where a missing value has no flags
            flags *= present
        return values[used], _patched(flags, new | (self._version_2 & ~present))

    def _decode(
        self, line: IntArray, new: BoolArray, count: int
    ) -> tuple[IntArray, BoolArray, Characters, IntArray, IntArray]:
        """Values and their presence on (column, line); a text, and the flags' span in it."""
        # A copy of these lines stays in the cache. Each has a margin for `_last_digits`.
        length = self._lines.lengths(line)
        if (width := MARGIN + int(length.max())) > MAX_WORD * (count + 1):
            raise ValueError("a line is too long")
        text = self._lines.cells(line, -MARGIN, width).ravel()
        begin = MARGIN + width * np.arange(len(line))
        stop, gaps = begin + length, np.append(np.flatnonzero(text == BLANK), len(text))
        after = np.searchsorted(gaps, begin) + np.arange(count)[:, None]
        end = np.minimum(gaps.take(after, mode="clip"), stop)
        start, flags = np.vstack([begin, end[:-1] + 1]), end[-1] + 1
        present = end > start
        opens = (text.take(start + 1, mode="clip") == AMPERSAND) & present
        if (present & ~opens & (new | ~np.roll(present, 1, axis=1))).any():
            raise ValueError("a difference has no value before it")

        words = np.flatnonzero(present)
        start, end, opens = start.take(words), end.take(words), opens.take(words)
        if (text[start[opens]] != ZERO + ORDER).any():
            raise ValueError("the differences are of another order")
        values = np.zeros(present.shape, np.int64)
        values.ravel()[words] = _summed(_integers(text, start + 2 * opens, end), opens)
        if values.min() <= VALUE_RANGE[0] or values.max() >= VALUE_RANGE[1]:
            raise ValueError("a value is out of range")
        return values, present, text, flags, stop


def _epoch_lines(
    lines: Lines, index: int, mark: bytes, flag: int
) -> tuple[IntArray, IntArray, list[bytes]]:
    """The line of each epoch and its number of satellites; and each event's line."""
    found, counts, events, digits, total = [], [], [], b"", len(lines)
    while index < total:
        line = lines[index]
        change = line[flag + 1 : flag + 4]
        if line.startswith(mark):
            digits = change
            if line[flag : flag + 1] == b"4":
                first, index, digits = index + 1, index + 1 + int(change), b""
                if index < first or any(
                    row[60:].strip() != b"COMMENT" for row in lines[first:index]
                ):
                    raise ValueError("an event changes the header")
                events.append(line[:1].replace(b"&", b" ") + line[1:].rstrip())
                continue
        elif not line.startswith(b" "):
            raise ValueError("an epoch's line is missing")
        elif change.strip():
            pairs = zip(digits, change.ljust(3), strict=True)
            digits = bytes(old if new == BLANK else new for old, new in pairs).replace(b"&", b" ")
        if (count := int(digits)) < 0:
            raise ValueError("an epoch's line is damaged")
        found.append(index)
        counts.append(count)
        index += 2 + count
    if index > total or not any(counts) or not lines.text.endswith(b"\n"):
        raise ValueError("the file is cut off")
    if len(counts) * max(counts) > 10 * total:
        raise ValueError("a table of the epochs would be mostly empty")
    return np.array(found), np.array(counts), events


def _patched(changes: Characters, whole: BoolArray) -> Characters:
    """Text on (column, line) from its changes. The first line is `whole`, and so keeps nothing."""
    at = np.flatnonzero((changes > BLANK) | whole)
    new = np.ravel(changes)[at]
    new[(new < BLANK) | (new == AMPERSAND)] = BLANK
    return new.repeat(np.diff(at, append=changes.size)).reshape(changes.shape)


def _integers(text: Characters, start: IntArray, end: IntArray) -> IntArray:
    """Words of up to 16 digits, with or without a minus sign."""
    negative = text[start] == MINUS
    digits = end - start - negative
    if ((digits < 1) | (digits > 16)).any():
        raise ValueError("a word is no number")
    values, long = _last_digits(text, end, np.minimum(digits, 8)), np.flatnonzero(digits > 8)
    values[long] += 10**8 * _last_digits(text, end[long] - 8, digits[long] - 8)
    return np.asarray(values * (1 - 2 * negative.view(np.int8)))


def _last_digits(text: Characters, end: IntArray, count: IntArray) -> IntArray:
    """The number in the one to eight characters before each end, worked on as one integer."""
    every = np.ndarray((len(text) - 7,), "<u8", text, strides=(1,))
    unwanted = (64 - 8 * count).view(np.uint64)
    word = (every[end - 8] ^ 0x3030303030303030) >> unwanted << unwanted
    if (((word + 0x7676767676767676) | word) & 0x8080808080808080).any():
        raise ValueError("a word is no number")
    # Neighbouring digits are joined in twos, in fours, and then all.
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFF
    return np.asarray((word * 10_000 + (word >> 32)) & 0xFFFFFFFF, np.int64)


def _summed(words: IntArray, opens: BoolArray) -> IntArray:
    """The values of arcs that follow one another. Each sum lowers the differences' order by one."""
    first = np.flatnonzero(opens)
    length = np.diff(first, append=len(words))
    for lower in reversed(range(ORDER)):
        # An arc's first words are of a lower order already, and stay as they are.
        kept = (first[:, None] + np.arange(lower))[np.arange(lower) < length[:, None]]
        early, words[kept] = words[kept], 0
        words[first[1:]] -= np.add.reduceat(words, first)[:-1]  # so that each arc starts from zero
        words = np.cumsum(words)
        words[kept] = early
    return words
