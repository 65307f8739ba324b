"""Our events as SBML's."""

from collections.abc import Iterator

from jumpchain.formats.models.algebra import ONE, ZERO, literal
from jumpchain.formats.models.naming import Namer
from jumpchain.formats.models.sbml.markup import Lines, element, in_ascii, list_of, marks
from jumpchain.formats.models.sbml.math_writer import MathWriter
from jumpchain.schemas import limits
from jumpchain.schemas.errors import InputError, at, quote
from jumpchain.schemas.language.draws import draws_in
from jumpchain.schemas.language.expression import TIME, Expression, Name, Number, call, names, nodes, substitute
from jumpchain.schemas.language.network import Network, Trigger, effects, place_of


class EventWriter:
    def __init__(self, network: Network, math: MathWriter, namer: Namer) -> None:
        self.network, self.math, self.namer = network, math, namer
        once = [index for index, event in enumerate(network.events) if event.once]
        self.flags = {index: namer.fresh(f"event_{index + 1}_fired") for index in once}
        """A parameter for each `once` event, which tells whether it is spent."""
        math.ids |= {flag: flag for flag in self.flags.values()}
        self.changing = {TIME, *network.species, *network.variables, *network.assigned}

    def events(self) -> Iterator[Lines]:
        for index, (event, priority) in enumerate(zip(self.network.events, self.priorities(), strict=True)):
            with at(*place_of(event)):
                yield from self.event(event, priority, self.flags.get(index))

    def priorities(self) -> list[Expression | None]:
        """SBML breaks ties at random, so fixed priorities become ranks, in which the list breaks them."""
        given = [event.priority or ZERO for event in self.network.events]
        fixed = [value for it in given if (value := literal(it)) is not None]
        if len(fixed) < len(given):
            return list(given)
        order = sorted(range(len(given)), key=lambda index: (fixed[index], -index))
        ranks = {index: Number(float(rank)) for rank, index in enumerate(order, 1)}
        return [ranks[index] if len(given) > 1 else None for index in range(len(given))]

    def event(self, event: Trigger, priority: Expression | None, flag: str | None) -> Iterator[Lines]:
        values, when = self.let_values(event), event.when
        assign = {name: substitute(value, values) for name, value in (event.later or event.assign).items()}
        if flag:
            when = call("and", when, call("==", Name(flag), ZERO))
        if flag and event.delay:
            if not event.persistent:
                raise InputError(
                    f"SBML cannot say an event like {quote(event.name)}: delayed, 'once' and not persistent."
                )
            spending = Trigger(f"{flag}_now", when, {flag: ONE}, event.at_start, once=False)
            yield from self.event(spending, priority and call("+", priority, Number(-0.5)), None)
        elif flag:
            assign[flag] = ONE
        identifier, math = self.namer.fresh(in_ascii(event.name)), self.math
        assignments = (
            element("eventAssignment", [math.number(it)], variable=math.ids[key]) for key, it in assign.items()
        )
        body = [
            *marks(name=event.name if event.name != identifier else None, order="list"),
            *element("trigger", [math.condition(when)], initialValue=not event.at_start, persistent=event.persistent),
            *(element("priority", [math.number(priority)]) if priority else []),
            *(element("delay", [math.number(substitute(event.delay, values))]) if event.delay else []),
            *list_of("EventAssignments", assignments),
        ]
        yield element("event", body, id=identifier, useValuesFromTriggerTime=self.uses_trigger_time(event))

    def let_values(self, event: Trigger) -> dict[str, Expression]:
        """SBML has no `let`, so each is written out where it is read."""
        values: dict[str, Expression] = {}
        reads = [node.name for it in effects(event) for node in nodes(it) if isinstance(node, Name)]
        for name, value in event.let.items():
            values[name] = substitute(value, values)
            limits.COMPILED_TERMS.check(sum(1 for _ in nodes(values[name])) * reads.count(name), "let", name)
            if reads.count(name) > 1 and draws_in([values[name]]):
                raise InputError(f"SBML cannot say a draw that is read twice, as {quote(name)} is.", "let", name)
        return values

    def uses_trigger_time(self, event: Trigger) -> bool:
        values = list((event.later or event.assign).values())
        if event.let.keys().isdisjoint(name for value in values for name in names(value)):
            return False
        if (self.network.reads(values) & self.changing) and (event.delay or len(self.network.events) > 1):
            raise InputError(
                f"SBML cannot say an event that reads both 'let' values and the state at its firing, as "
                f"{quote(event.name)} does. Work out all of its values in 'let', or none.",
                "let",
            )
        return True
