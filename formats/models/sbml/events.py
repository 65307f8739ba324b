"""SBML's events as ours.

Ours fire in list order, always once triggered, and read the state as it then is. SBML's other choices are spelled out
only where they can make a difference, which takes a delay or events that may meet at one instant and affect each other.
"""

import math
from dataclasses import dataclass
from typing import Any

from jumpchain.formats.models.algebra import formula, literal
from jumpchain.formats.models.draft import Draft, Place, on_line
from jumpchain.formats.models.naming import Namer
from jumpchain.formats.models.sbml.parts import Occurrence
from jumpchain.formats.models.sbml.symbols import Symbols
from jumpchain.schemas import limits
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.language.draws import draws_in
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, render, substitute
from jumpchain.schemas.language.parser import parse

_NUDGED = parse("priority + 1e-9*lot*max(abs(priority), 1)")
_OPEN_ORDERS = {
    "unordered": "These events affect each other, and no priorities order them: {}. "
    "Should they trigger at the same instant, they fire in the order in which the model lists them.",
    "changing": "These events affect each other, and their priorities change: {}. "
    "Should those be equal at some instant, the events fire in the order in which the model lists them.",
    "tied": "These events affect each other and have equal priorities, so they fire in random order: {}. "
    "Their lots are drawn parameters, which only an ensemble can run.",
}


@dataclass(eq=False)
class _Event:
    source: Occurrence
    label: str
    priority: float | None
    """None where there is none, or it changes during a run."""
    delay: Expression | None
    instant: float | None
    """The only time at which it can fire, if its trigger says so."""
    trigger_reads: set[str]
    values_read: set[str]
    writes: set[str]

    def may_meet(self, other: "_Event") -> bool:
        return other is not self and (self.instant is None or other.instant in (None, self.instant))

    def outranks(self, other: "_Event") -> bool:
        return (self.priority or 0.0) >= (other.priority or 0.0)

    def depends_on(self, other: "_Event") -> bool:
        """Whether it matters to this event's outcome that the other fires first."""
        read = self.writes | self.values_read | (set() if self.source.persistent else self.trigger_reads)
        return self.may_meet(other) and not other.writes.isdisjoint(read)


def add_events(symbols: Symbols, namer: Namer, draft: Draft) -> None:
    limits.EVENTS.check(len(symbols.parts.events))
    events = [_analysed(symbols, it, number) for number, it in enumerate(symbols.parts.events, 1)]
    tied, changing = _open_orders(events, draft)
    if not changing:
        events.sort(key=lambda event: math.inf if event.priority is None else -event.priority)
    in_list_order = not (tied or changing or any(event.delay for event in events))
    lots = {event: namer.fresh(f"{event.source.name or 'event'}_lot") for event in tied}
    draft.parameters |= {lot: {"uniform": [0.0, 1.0]} for lot in lots.values()}
    for position, event in enumerate(events):
        others = events[:position] if in_list_order else events
        with on_line(event.source.line):
            entry = _entry(symbols, namer, event, [other for other in others if event.may_meet(other)])
            if (lots or changing) and event.source.priority:
                entry["priority"] = formula(_with_lot(symbols.value(event.source.priority), lots.get(event)))
        if event in lots:
            # Each choice among equals is made afresh.
            entry["assign"] |= dict.fromkeys(lots.values(), "uniform(0, 1)")
        if event.source.line:
            draft.places["events", len(draft.events)] = Place(event.source.line)
        draft.events.append(entry)


def _with_lot(priority: Expression, lot: str | None) -> Expression:
    return substitute(_NUDGED, {"priority": priority, "lot": Name(lot)}) if lot else priority


def _analysed(symbols: Symbols, event: Occurrence, number: int) -> _Event:
    label = quote(event.name) if event.name else f"number {number}"
    with on_line(event.line):
        delay = None if event.delay is None or literal(event.delay) == 0 else event.delay
        draws = draws_in([*event.assignments.values(), *filter(None, [delay])])
        if len(set(map(id, draws))) < len(draws):
            raise InputError(f"In the event {label}, a function reads a random draw twice. That is not supported.")
        for name in symbols.concentration_variables:
            if symbols.reads([symbols.divisor(name)]) & event.assignments.keys():
                raise InputError(
                    f"The event {label} changes the size of the compartment of {quote(name)} through an assignment "
                    "rule. With a rate rule on a concentration, that is not supported."
                )
        priority = None if event.priority is None else symbols.constant(event.priority)
        sizes = [symbols.divisor(name) for name in event.assignments]
        values_read = symbols.reads([*event.assignments.values(), *sizes])
        trigger_reads = symbols.reads([event.trigger])
    instant = None if delay else _instant(event.trigger)
    return _Event(event, label, priority, delay, instant, trigger_reads, values_read, set(event.assignments))


def _instant(trigger: Expression) -> float | None:
    match trigger:
        case Call(">" | ">=" | "==", (Name(name), bound)) | Call("<" | "<=" | "==", (bound, Name(name))) if (
            name == TIME
        ):
            time = literal(bound)
            return None if time is None else max(time, 0.0)
    return None


def _open_orders(events: list[_Event], draft: Draft) -> tuple[list[_Event], list[_Event]]:
    """Of the events whose order matters, those of equal priority and those whose priorities change."""
    found: dict[str, dict[_Event, None]] = {kind: {} for kind in _OPEN_ORDERS}
    for position, event in enumerate(events):
        for other in events[:position]:
            if not (event.depends_on(other) or other.depends_on(event)):
                continue
            pair = dict.fromkeys([other, event])
            if event.source.priority is None or other.source.priority is None:
                found["unordered"] |= pair
            elif event.source.priority == other.source.priority and "order" not in event.source.marks:
                found["tied"] |= pair
            elif event.priority is None or other.priority is None:
                found["changing"] |= pair
            elif event.priority == other.priority and "order" not in event.source.marks:
                found["tied"] |= pair
    for kind, members in found.items():
        if labels := [event.label for event in members if "order" not in event.source.marks]:
            draft.warnings.append(_OPEN_ORDERS[kind].format(listed(labels)))
    return list(found["tied"]), list(found["changing"])


def _entry(symbols: Symbols, namer: Namer, event: _Event, rivals: list[_Event]) -> dict[str, Any]:
    """`rivals` may fire between its trigger and its own firing, at one instant."""
    source, overwritten = event.source, {name for other in rivals for name in other.writes}
    upsetting = [other for other in rivals if other.writes & event.trigger_reads]
    ranked_above = [it for it in upsetting if None in (it.priority, event.priority) or it.outranks(event)]
    if source.persistent and source.priority and not event.delay and len(ranked_above) > 1 and not source.marks:
        raise InputError(
            f"Events of higher priority may trigger the persistent event {event.label} again before it has fired. "
            "Queuing an event twice is not supported."
        )
    let, assign = {}, {}
    for name, written in source.assignments.items():
        value, reads = symbols.value(written, draws=True), symbols.reads([written])
        if source.values_from_trigger_time and reads & (symbols.changing if event.delay else overwritten):
            kept = namer.fresh(f"{name}_when_triggered")
            let[kept], value = formula(value), Name(kept)
        target = symbols.concentration_variables.get(name, name)
        assign[target] = formula(symbols.times_size(value, symbols.divisor(name)) if target == name else value)
    entry = {
        "name": source.name,
        "when": render(symbols.value(source.trigger)),
        "at_start": None if source.at_start else False,
        "let": let or None,
        "delay": event.delay and formula(symbols.value(event.delay, draws=True)),
        "persistent": False if not source.persistent and (upsetting or event.delay) else None,
    }
    return {field: it for field, it in entry.items() if it is not None} | {"assign": assign}
