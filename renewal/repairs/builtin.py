"""The built-in repair rules, and the plugin that registers them."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from renewal import validation
from renewal.errors import InputError
from renewal.hookspecs import hookimpl
from renewal.numerics.callback import UserFunction
from renewal.numerics.parameter import Parameter
from renewal.registry import registry
from renewal.repairs.decorator import repair
from renewal.repairs.rule import AS_NEW, AS_OLD, Repair, RepairLike, Rule, rule_of

_LIMITS = {"lower": "a unit that is as good as new", "upper": "a unit that each repair leaves far older than it was"}
_Q = Parameter("q", 0.5, search=(1e-13, 1e6), widest=(1e-13, 1e15), limits=_LIMITS, may_be_zero=True)


def _built_in(*parameters: Parameter, **fields: Any) -> Callable[[UserFunction], Repair]:
    """Make a rule as a user would, and add what is known of it."""

    def make(function: UserFunction) -> Repair:
        rule = rule_of(repair(function, register=False))
        return Repair(rule.name, replace(rule, parameters=parameters, is_linear=True, **fields))

    return make


def _share_kept(of: str, done: str, q: float) -> str:
    if q in (0, 1):
        return f"A {done} leaves a unit {AS_OLD if q else AS_NEW}."
    if q > 1:
        return f"A {done} multiplies {of} by {q:.4g}, so it leaves a unit older than it was."
    return f"A {done} takes away {100 * (1 - q):.{3 if q > 0.01 else 6}g}% of {of}."


def _shrinking(done: str, ratio: float) -> str:
    way = "longer" if ratio > 1 else "shorter"
    return f"After each {done} a unit is new, but its gaps are {100 * abs(ratio - 1):.3g}% {way}."


def _drifting(done: str, power: float) -> str:
    way = "speeds up" if power > 1 else "slows down"
    return f"A {done} renews a unit, whose clock {way}: events add up as time to the power {power:.4g}."


@_built_in()
def perfect(age: float, gap: float) -> float:
    """As good as new: the renewal process."""
    return 0.0 * gap


@_built_in()
def minimal(age: float, gap: float) -> float:
    """As bad as old: the Poisson process whose intensity is the family's hazard."""
    return age + gap


@_built_in(_Q, meaning=partial(_share_kept, "the age gained since the last repair or maintenance"))
def kijima1(age: float, gap: float, q: float = 0.5) -> float:
    """Kijima's first model: a repair acts on the last gap."""
    return age + q * gap


@_built_in(_Q, meaning=partial(_share_kept, "a unit's whole virtual age"))
def kijima2(age: float, gap: float, q: float = 0.5) -> float:
    """Kijima's second model: a repair acts on the whole age."""
    return q * (age + gap)


@_built_in(Parameter("ratio", search=(1e-3, 1e3)), clock="geometric", meaning=_shrinking)
def geometric(age: float, gap: float, ratio: float = 1.0) -> float:
    """Lam's geometric process: each gap has `ratio` times the scale of the last."""
    return 0.0 * gap


@_built_in(Parameter("power", search=(1e-3, 1e3)), clock="trend", meaning=_drifting)
def trend(age: float, gap: float, power: float = 1.0) -> float:
    """Lindqvist's trend-renewal process: (t / scale)^power is a renewal process at scale 1."""
    return 0.0 * gap


def repair_with_memory(memory: int) -> Repair:
    """Return the rule by which a repair multiplies by ``q`` what is left of the last `memory` gaps.

    It is Doyen and Gaudoin's arithmetic reduction of age. A memory of 1 is "kijima1", and an endless one "kijima2".

    Examples
    --------
    >>> repair_with_memory(2)
    <repair memory 2(q)>
    """
    memory = validation.size(memory, "memory", most=10_000)
    name, meaning = f"memory {memory}", partial(_share_kept, f"what is left of the last {memory} gaps")
    return Repair(name, replace(rule_of(kijima1), name=name, memory=memory, meaning=meaning))


def resolved(given: RepairLike) -> Rule:
    """Resolve a rule or its name. The rules with a memory are too many to register, so "memory2" is made on demand."""
    if not isinstance(given, str) or not given.lower().startswith("memory") or given in registry.entries("repair"):
        return rule_of(given)
    if not (memory := re.fullmatch(r"memory ?(\d+)", given)):
        raise InputError(f"Unknown repair {given!r}. For a memory of 2 gaps, write 'memory2'.")
    return rule_of(repair_with_memory(int(memory[1])))


@hookimpl
def renewal_repairs() -> list[Repair]:
    """Return the built-in rules."""
    return [perfect, minimal, kijima1, kijima2, geometric, trend]
