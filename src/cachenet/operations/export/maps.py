"""nginx `map` blocks that tell whether a variable is exactly one of many texts.

A map's plain keys will not do. They ignore letter case, and long ones need a `map_hash_bucket_size` that cannot be set
after another map. So the texts become regular expressions, many to each. A large set is cut into parts by its
prefixes, each with a map of its own, so that a request meets only a few dozen expressions.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator
from os.path import commonprefix

PATTERN = 3800  # characters; nginx reads no word over 4,096
PARTS = 24  # about how many a large set is cut into; many more would overflow nginx's table of variables

# Texts are bytes, held as Latin-1. What could mean something to nginx or to PCRE is escaped.
_ESCAPES = {code: f"\\x{code:02X}" for code in range(256) if not (code < 128 and chr(code).isalnum())}
_ESCAPES |= {ord(sign): sign for sign in "/_-=&%,:~@!"} | {ord(sign): f"\\{sign}" for sign in ".?+*()"}


def _escape(text: str) -> str:
    return text.translate(_ESCAPES)


def exact_maps(subject: str, variable: str, texts: Collection[str]) -> str:
    """Blocks that set `$variable` to 0 if `subject` is among the texts, and otherwise to 1."""
    costs = {(raw := text.encode().decode("latin-1")): len(_escape(raw)) + 1 for text in texts}
    room = max(16 * PATTERN, sum(costs.values()) // PARTS)
    blocks, numbers = [], itertools.count(1)
    waiting = [(variable, 0, sorted(costs.items()))]  # a map's variable, the bytes matched so far, and what may follow
    for name, matched, rests in waiting:
        start = f"~^.{{{matched}}}" if matched else "~^"
        lines = []
        for pattern, skipped, part in _parts(rests, room):
            if pattern is None:
                lines += [f'    "{start}{whole}" 0;\n' for whole in _wholes(part)]
            else:
                waiting.append((inner := f"{variable}{next(numbers)}", matched + skipped, part))
                lines.append(f'    "{start}{pattern}" ${inner};\n')
        blocks.append(f"map {subject} ${name} {{\n    default 1;\n{''.join(lines)}}}\n")
    return "".join(blocks)


Rests = list[tuple[str, int]]  # sorted texts, each with the room that it takes in a pattern


def _fits(rests: Rests, room: int) -> bool:
    costs = [cost for _, cost in rests]
    return sum(costs) <= room and max(costs, default=0) <= PATTERN


def _parts(rests: Rests, room: int) -> Iterator[tuple[str | None, int, Rests]]:
    """Each part with a pattern that no other text starts with, and how many bytes its own map may pass over.

    A part without a pattern needs no map of its own.
    """
    if _fits(rests, room):
        yield None, 0, rests
        return
    waiting, small = [rests], []
    while waiting:
        group = waiting.pop()
        prefix = commonprefix([group[0][0], group[-1][0]])  # noqa: RUF071
        if len(_escape(prefix)) > PATTERN // 2:  # too long for one pattern, so it is matched piece by piece
            ends = itertools.accumulate(len(_escape(sign)) for sign in prefix)
            piece = _escape(prefix[: (length := sum(end <= PATTERN for end in ends))])
            yield piece, length, [(text[length:], cost - len(piece)) for text, cost in group]
            continue
        at = len(prefix)
        if group[0][0] == prefix:
            small.append(group[0])
            group = group[1:]
        for run in _runs(group, at, room):
            if _fits(run, PATTERN):
                small += run
            elif _fits(run, room):
                yield f"{_escape(prefix)}[\\x{ord(run[0][0][at]):02X}-\\x{ord(run[-1][0][at]):02X}]", 0, run
            else:
                waiting.append(run)
    yield None, 0, sorted(small)


def _runs(group: Rests, at: int, room: int) -> Iterator[Rests]:
    """Neighbours that fit the room together. Those with the same byte `at` stay together, even if they do not."""
    run: Rests = []
    for _, same in itertools.groupby(group, lambda entry: entry[0][at]):
        members = list(same)
        if run and not _fits(run + members, room):
            yield run
            run = []
        run += members
    if run:
        yield run


def _wholes(rests: Rests) -> Iterator[str]:
    """Patterns that together match just these texts."""
    packs: list[list[str]] = []
    used = PATTERN
    for text, cost in rests:
        if used + cost > PATTERN:
            packs.append([])
            used = 0
        packs[-1].append(text)
        used += cost
    for pack in packs:
        prefix = commonprefix(pack)  # noqa: RUF071
        yield f"{_escape(prefix)}(?:{'|'.join(_escape(text[len(prefix) :]) for text in pack)})\\z"
