"""Retunes that must wait for another loop, and the order in which the rest are entered.

Each retune is checked on its own loop alone. What it does to the others is not known, so among
loops that feel each other the calming comes first, slaves come before their masters, and one
thing is changed at a time.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from loopmon.audit.fleet.overview import Overview, is_cycling, ringing_period
from loopmon.audit.groups import group_oscillations
from loopmon.audit.result import LoopResult, Retune
from loopmon.audit.retuning.advice import changes_in_words
from loopmon.audit.retuning.cautions import change_cautions, in_words
from loopmon.audit.retuning.safety import SafetyCheck, asking_only_for_progress, halfway
from loopmon.control.limits import largest_change

_NOTICEABLE = 1.1
_SMALL_CHANGE = 1.75  # as small as half of the largest that is made among other loops
_ALIKE = 2.0  # a factor between two periods
_MANY_UNSEEN = 0.25  # of the loops nearby
_MOST_AT_ONCE = 3
_HALF_PROGRESS = 0.9  # of the present Ms


def coordinated(results: Iterable[LoopResult]) -> Iterator[LoopResult]:
    """The same results. Those whose next step depends on other loops come last."""
    plant, cycling, waiting = Overview(), [], []
    for result in results:
        plant.add(result)
        loop, cycles = result.loop, is_cycling(result)
        if cycles:
            cycling.append(
                LoopResult(loop, result.verdict, "", window=result.window, findings=result.findings)
            )
        is_near_others = cycles or plant.may_be_near_others(loop)
        if ((result.retune or result.relative_retune) and is_near_others) or (
            loop.neighbours.slaves and result.verdict == "unknown"
        ):
            waiting.append(result)
        else:
            yield result
    for group in group_oscillations(cycling):
        if group.source and plant.verdicts[group.source] in ("aggressive", "fault"):
            plant.sources |= {name: group.source for name in group.loops if name != group.source}
    yield from _a_few_at_a_time([_among_the_others(result, plant) for result in waiting], plant)


def in_order_of_work(results: Sequence[LoopResult]) -> list[LoopResult]:
    """Ranked `results`, with each loop after its slaves, and the calming of a loop that has
    neighbours before the rest."""
    by_name, ordered = {result.loop.name: result for result in results}, {}

    def place(name: str, masters: tuple[str, ...]) -> None:
        for slave in by_name[name].loop.neighbours.slaves:
            if slave in by_name and slave not in masters:
                place(slave, (*masters, name))
        ordered[name] = by_name[name]

    def can_wait(name: str) -> bool:
        return by_name[name].verdict != "aggressive" or not by_name[name].loop.neighbours.names

    for name in sorted(by_name, key=can_wait):
        place(name, ())
    return list(ordered.values())


def comes_after(result: LoopResult, earlier: Iterable[str]) -> list[str]:
    """Those of the `earlier` jobs that must be entered and watched before this one."""
    first = {*result.loop.neighbours.slaves, *result.loop.neighbours.interacting}
    return [name for name in earlier if name in first]


def _levels_ringing_with(result: LoopResult, plant: Overview) -> list[str]:
    """Routine data may blame a loop for a level's swing, and calming it may then feed that."""
    period = ringing_period(result) if result.evidence == "routine" else None
    if not period or result.loop.kind == "level":
        return []
    near = sorted(plant.near(result.loop) & plant.level_periods.keys())
    return [name for name in near if 1 / _ALIKE < plant.level_periods[name] / period < _ALIKE]


def _a_few_at_a_time(results: list[LoopResult], plant: Overview) -> Iterator[LoopResult]:
    """Small effects add up, and a slow loop that is near its limit would not show it. So while one
    loop is being calmed among many such, only the slowest others are made faster."""

    def urgency(result: LoopResult) -> tuple[bool, float, str]:
        ratio = result.performance and result.performance.iae_ratio
        return result.verdict != "aggressive", -(ratio or 0.0), result.loop.name

    given: set[str] = set()
    for result in sorted(results, key=urgency):
        near = plant.near(result.loop) if result.retune else set()
        is_crowded = len(near & given) >= _MOST_AT_ONCE and bool(near & given & plant.swinging)
        is_blind = len(near & plant.unseen) >= _MANY_UNSEEN * len(near)
        if result.retune and result.verdict != "aggressive" and is_crowded and is_blind:
            first = in_words(sorted(near & given))
            why = (
                f"{first} go first, and several loops nearby are too slow to show what more would "
                "do"
            )
            result = _held(result, why)
        if result.retune:
            given.add(result.loop.name)
        yield result


def _among_the_others(result: LoopResult, plant: Overview) -> LoopResult:
    retune, loop = result.retune, result.loop
    if result.relative_retune:
        wait = _reason_to_wait(result, plant, is_bolder=result.verdict != "aggressive")
        return _held(result, wait) if wait else result
    if retune is None:
        return _after_its_slave(result, plant)
    is_bolder = _is_bolder(result, retune)
    if why := _reason_to_wait(result, plant, is_bolder):
        return _held(result, why)
    near = plant.near(loop)
    swinging = sorted(near & plant.swinging)
    # A loop that could not be judged may be fragile, and lean on this one's gain.
    is_blind = not is_bolder and bool(near & plant.unseen)
    if not ((swinging or is_blind) and result.task and result.controller):
        return result
    installed = result.controller.pid
    if largest_change(installed, retune.pid) <= _SMALL_CHANGE:
        return result
    task = replace(result.task, limits=replace(result.task.limits, progress=_HALF_PROGRESS))
    part = halfway(installed, retune.pid)
    task = task if is_bolder else asking_only_for_progress(task, installed, part)
    checked = SafetyCheck(task)(retune.rule, part)
    why = "other loops act with this one"
    if swinging:
        why = f"{in_words(swinging)} {'swings' if len(swinging) == 1 else 'swing'} nearby"
    if not (checked.is_safe and checked.pid and checked.prediction):
        return _held(result, f"{why}, and a part of the change would not be safe")
    caution = (
        f"Only part of the change is proposed, because {why} and may feel it. The next audit will "
        "go further."
    )
    outdated = change_cautions(retune, result.task)
    cautions = (caution, *(text for text in retune.cautions if text not in outdated))
    advice = tuple(changes_in_words(installed, checked.pid))
    retune = Retune(
        retune.rule, checked.pid, retune.before, checked.prediction, None, advice, None, cautions
    )
    action = "Enter the proposed settings, then watch a small setpoint step."
    return replace(result, retune=retune, action=action, task=task)


def _after_its_slave(result: LoopResult, plant: Overview) -> LoopResult:
    """No test of a master is worth making while its slave has a fault."""
    slaves = [name for name in result.loop.neighbours.slaves if plant.verdicts.get(name) == "fault"]
    if not slaves:
        return result
    action = f"Mend the fault of its slave {in_words(slaves)} first, and then audit again."
    return replace(result, action=action)


def _held(result: LoopResult, why: str) -> LoopResult:
    action = f"No settings are proposed yet, because {why}."
    return replace(result, retune=None, relative_retune=None, proposals=(), action=action)


def _is_bolder(result: LoopResult, retune: Retune) -> bool:
    if result.controller is None:
        return True
    old, new = result.controller.pid.in_form("ideal"), retune.pid.in_form("ideal")
    is_faster = new.kc > _NOTICEABLE * old.kc or new.ki > _NOTICEABLE * old.ki
    return is_faster and result.verdict != "aggressive"


def _reason_to_wait(result: LoopResult, plant: Overview, is_bolder: bool) -> str | None:
    neighbours, verdicts = result.loop.neighbours, plant.verdicts
    source = plant.sources.get(result.loop.name)
    if source and not neighbours.master:
        return f"it swings together with {source}, which must be put right first"
    if levels := _levels_ringing_with(result, plant):
        return f"it rings at about the period of {in_words(levels)}, which must be put right first"
    if broken := [n for n in neighbours.slaves if verdicts.get(n) in ("fault", "aggressive")]:
        return f"a master is retuned only once its slave works; put {in_words(broken)} right first"
    if not is_bolder:
        return None
    if slaves := [name for name in neighbours.slaves if verdicts.get(name) != "ok"]:
        return (
            "a master is made faster only once its slave is known to be sound; see "
            f"{in_words(slaves)}"
        )
    unsure = [name for name in neighbours.felt_by if verdicts.get(name) not in ("ok", "sluggish")]
    if unsure:
        return f"it disturbs {in_words(unsure)}, which must first be known to be robust"
    return None
