"""What the rows of a loop list say of each other: masters and former names."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from loopmon.plant.loop import Loop
from loopmon.plant.tags import tag_key


def with_masters_as_listed(loops: Mapping[str, Loop]) -> dict[str, Loop]:
    """Each master under the name of its own row, also where it is given by a former name."""
    names = {tag_key(old): loop.name for loop in loops.values() for old in loop.formerly}
    names |= {tag_key(name): name for name in loops}
    return {
        name: replace(loop, master=names.get(tag_key(loop.master), loop.master))
        if loop.master
        else loop
        for name, loop in loops.items()
    }


def link_faults(loops: Mapping[str, Loop]) -> Iterator[tuple[str, str, str]]:
    """The loop, the column and the cause, for each link that cannot be."""
    owners = {tag_key(name): name for name in loops}
    for name, loop in loops.items():
        if circle := _circle(name, loops):
            chain = " follows ".join(circle)
            yield name, "master", f"the masters go in a circle, as {chain}; blank the topmost's"
        for old in loop.formerly:
            if (owner := owners.setdefault(tag_key(old), name)) != name:
                yield name, "formerly", f"the name {old!r} also belongs to {owner}; keep it for one"


def _circle(name: str, loops: Mapping[str, Loop]) -> list[str]:
    chain = [name]
    while (master := loops[chain[-1]].master) and master in loops:
        if master in chain:
            return [*chain, name] if master == name else []
        chain.append(master)
    return []
