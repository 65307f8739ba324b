"""SBML's events as ours, which fire in list order, always once triggered, and read the state as it then is.

Where events may fire at one instant and affect each other, SBML's other choices are built from those rules:
priorities by sorting, values from the trigger time by an earlier event that saves them, and a trigger that is not
persistent by testing it again in each assignment.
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
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, call, render


@dataclass(eq=False)
class _Event:
    source: Occurrence
    label: str
    priority: float | None
    """None where there is none, or it changes during a run."""
    instant: float | None
    """The only time at which it can fire, if its trigger says so."""
    trigger_reads: set[str]
    values_read: set[str]
    writes: set[str]

    def may_meet(self, other: "_Event") -> bool:
        return other is not self and (self.instant is None or other.instant in (None, self.instant))

    def depends_on(self, other: "_Event") -> bool:
        """Whether it matters to this event's outcome that the other fires first."""
        read = self.writes | self.values_read | (set() if self.source.persistent else self.trigger_reads)
        return self.may_meet(other) and not other.writes.isdisjoint(read)


def add_events(symbols: Symbols, namer: Namer, draft: Draft) -> None:
    limits.EVENTS.check(len(symbols.parts.events))
    events = [_analysed(symbols, it, number) for number, it in enumerate(symbols.parts.events, 1)]
    events.sort(key=lambda event: math.inf if event.priority is None else -event.priority)
    _check_order(events, draft)
    savers: list[tuple[_Event, dict[str, Any]]] = []
    firings = []
    for position, event in enumerate(events):
        with on_line(event.source.line):
            saver, firing = _entries(symbols, namer, draft, event, events[:position])
        savers += [(event, saver)] if saver else []
        firings.append((event, firing))
    for event, entry in savers + firings:
        if event.source.line:
            draft.places["events", len(draft.events)] = Place(event.source.line)
        draft.events.append(entry)


def _analysed(symbols: Symbols, event: Occurrence, number: int) -> _Event:
    label = quote(event.name) if event.name else f"number {number}"
    with on_line(event.line):
        if event.delay is not None and literal(event.delay) != 0:
            raise InputError(f"Event delays are not supported, and the event {label} has one.")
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
    return _Event(event, label, priority, _instant(event.trigger), trigger_reads, values_read, set(event.assignments))


def _instant(trigger: Expression) -> float | None:
    match trigger:
        case Call(">" | ">=" | "==", (Name(name), bound)) | Call("<" | "<=" | "==", (bound, Name(name))) if (
            name == TIME
        ):
            time = literal(bound)
            return None if time is None else max(time, 0.0)
    return None


def _check_order(events: list[_Event], draft: Draft) -> None:
    """Refuses orders that we cannot reproduce, and warns where SBML leaves the order open."""
    unordered: dict[str, None] = {}
    for position, event in enumerate(events):
        for other in events[:position]:
            if not (event.depends_on(other) or other.depends_on(event)):
                continue
            pair = f"The events {other.label} and {event.label} may fire at the same instant and affect each other"
            if event.source.priority is None or other.source.priority is None:
                unordered |= dict.fromkeys([other.label, event.label])
            elif event.priority is None or other.priority is None:
                detail = f"Event priorities that change during a run are not supported. {pair}."
                raise InputError(detail, line=event.source.line)
            elif event.priority == other.priority:
                detail = f"Equal event priorities, which ask for a random order, are not supported. {pair}."
                raise InputError(detail, line=event.source.line)
    if unordered:
        draft.warnings.append(
            f"These events affect each other, and no priorities order them: {listed(list(unordered))}. "
            "Should they trigger at the same instant, they fire in the order in which the model lists them."
        )


def _entries(
    symbols: Symbols, namer: Namer, draft: Draft, event: _Event, before: list[_Event]
) -> tuple[dict[str, Any] | None, dict[str, Any]]:
    """The event that saves this one's values, if it needs one, and the event itself."""
    source, rivals = event.source, [other for other in before if event.may_meet(other)]
    overwritten = {name for other in rivals for name in other.writes}
    upsetting = [other for other in rivals if other.writes & event.trigger_reads]
    if source.persistent and source.priority is not None and len(upsetting) > 1 and "order" not in source.marks:
        raise InputError(
            f"Events of higher priority may trigger the persistent event {event.label} again before it has fired. "
            "Queuing an event twice is not supported."
        )
    when = symbols.value(source.trigger)
    saved, assign = {}, {}
    for name, written in source.assignments.items():
        value = symbols.value(written)
        if source.values_from_trigger_time and symbols.reads([written]) & overwritten:
            store = namer.fresh(f"{name}_when_triggered")
            draft.parameters[store], saved[store], value = 0.0, formula(value), Name(store)
        target = symbols.concentration_variables.get(name, name)
        value = symbols.times_size(value, symbols.divisor(name)) if target == name else value
        assign[target] = formula(
            call("if", when, value, Name(target)) if upsetting and not source.persistent else value
        )
    trigger = {"when": render(when)} | ({} if source.at_start else {"at_start": False})
    named = {"name": source.name} if source.name else {}
    return trigger | {"assign": saved} if saved else None, named | trigger | {"assign": assign}
