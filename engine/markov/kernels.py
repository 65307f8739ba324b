"""The generated loops of sample paths. Changing what they draw changes every path, and so needs a new `STREAM`.

A jump is drawn by the alias method (Walker, 1977; Vose, 1991) from one number of the path's own stream. Each state has
a slot for each of its targets: the high bits choose one, and the rest, against its threshold, choose between its two
targets, which share a word. So a step costs the same however many targets there are, and can only lead to one of them.
The row after the last state holds the initial law. A chain that changes has such a layer of rows for each step, or
for each piece of time, `layer` rows apart.
"""

from jumpchain.engine.codegen.functions import Array, Function, Variable
from jumpchain.engine.codegen.lanes import INFINITY, at_least, at_most, where
from jumpchain.engine.codegen.streams import WORDS, Stream
from jumpchain.engine.codegen.values import INT, Value
from jumpchain.engine.markov.pieces import TERMS

STATE, POINT, JUMPS, MADE, PIECE, NEXT = range(6)
"""The places of the array `cursor`."""

_ABREAST = 16
_LOW_HALF = 0xFFFFFFFF


def fill_aliases(f: Function) -> None:
    """From the `weights` and `columns` of each row, which begins at `first`, fills `table` and `totals`."""
    first, starts, shares, stacks = (
        f.array("first", INT),
        f.array("starts", INT),
        f.array("shares"),
        f.array("stacks", INT),
    )
    with f.range(0, f.integer("height")) as row:
        weights, columns = f.array("weights").at(first[row]), f.array("columns", INT).at(first[row])
        table, entries = f.array("table", INT).at(2 * starts[row]), first[row + 1] - first[row]
        table[0], table[1] = 0, row << 32 | row  # A state that cannot be left has one slot too.
        total = f.variable(0.0)
        with f.range(0, entries) as slot:
            total.set(total + weights[slot])
        f.array("totals")[row] = total
        # Slots short of a full share are stacked from the front, and the others from the back.
        short, ample = f.variable(0), f.variable(entries)
        with f.range(0, entries) as slot:
            table[2 * slot], table[2 * slot + 1] = 0, columns[slot] << 32 | columns[slot]
            shares[slot] = share = weights[slot] / total * entries.to_real()
            stacks[where(share < 1.0, short.get(), ample - 1)] = slot
            short.set(short + (share < 1.0).to_int())
            ample.set(ample - (share >= 1.0).to_int())
        with f.loop() as pairing:
            pairing.leave_if((short == 0) | (ample == entries))
            taker, giver = stacks[short - 1], stacks[ample.get()]
            table[2 * taker] = (shares[taker] * 2.0**63).to_int()
            table[2 * taker + 1] = columns[giver] << 32 | columns[taker]
            shares[giver] = left = (shares[giver] + shares[taker]) - 1.0
            stacks[short - 1] = giver
            short.set(short - (left >= 1.0).to_int())
            ample.set(ample + (left < 1.0).to_int())


def _target(f: Function, state: Value, stream: Stream, even: bool = False) -> Value:
    """Where all rows are `even` in length, the slot is chosen without waiting for the state."""
    starts, drawn = f.array("starts", INT), stream.integer()
    slots = starts[1] if even else starts[state + 1] - starts[state]
    slot = (
        f.array("table", INT).at(2 * drawn.high_product(slots)).at(state * (2 * slots) if even else 2 * starts[state])
    )
    # A shift, since a choice would be compiled to a branch that cannot be predicted.
    target: Value = (slot[1] >> (((drawn * slots) >> 1 >= slot[0]).to_int() << 5)) & _LOW_HALF
    return target


def _in_layer(f: Function, point: Value, state: Value) -> Value:
    """The row that leads from a state to a point of the grid."""
    row: Value = state + at_least(point - 1, 0) * f.integer("layer")
    return row


def _words(f: Function, path: Value) -> Array:
    return f.array("words", INT).at(WORDS * path)


def _stream(f: Function, path: Value) -> Stream:
    return Stream([_words(f, path)[place] for place in range(WORDS)])


def _keep(f: Function, path: Value, stream: Stream) -> None:
    for place, word in enumerate(stream.words):
        _words(f, path)[place] = word


def _record(f: Function, path: Value, point: Value, state: Value) -> None:
    with f.when(f.integer("counting") == 1):
        count = f.array("counts", INT).at(point * f.integer("size") + state)
        count[0] = count[0] + 1
    with f.when(path < f.integer("kept")):
        f.array("values")[path * f.integer("points") + point] = state.to_real()


def walk(f: Function) -> None:
    """Paths in discrete time, a few abreast so that their memory reads overlap."""
    paths, states = f.integer("paths"), f.scratch(_ABREAST, INT)
    with f.range(0, paths, _ABREAST) as first:
        with f.range(0, _ABREAST) as lane:
            states[lane] = f.integer("size")
        with f.range(0, f.integer("points")) as point, f.range(first, at_most(first + _ABREAST, paths)) as path:
            stream = _stream(f, path)
            states[path - first] = state = _target(f, _in_layer(f, point, states[path - first]), stream)
            _keep(f, path, stream)
            _record(f, path, point, state)


def walk_alone(f: Function) -> None:
    """`walk` for one path, whose steps wait for each other. So its stream and state stay in registers."""
    path = f.literal(0)
    stream = _stream(f, path)
    state = f.variable(_target(f, f.integer("size"), stream))
    words = [f.variable(word) for word in stream.words]
    _record(f, path, path, state.get())
    for even in f.cases(f.integer("even"), 2):
        with f.range(1, f.integer("points")) as point:
            stream = Stream([word.get() for word in words])
            state.set(_target(f, state.get() if even else _in_layer(f, point, state.get()), stream, bool(even)))
            for word, value in zip(words, stream.words, strict=True):
                word.set(value)
            _record(f, path, point, state.get())


def _thinned(f: Function, path: Value, state: Value, time: Variable) -> None:
    """Moves `time` to the next jump of a changing chain, by thinning (Lewis and Shedler, 1979).

    In each piece, trials come at the rates' bounds, and choose an entry. Its polynomial, as a share of its bound, is
    the chance that the trial is a jump.
    """
    cursor, ends = f.array("cursor", INT), f.array("ends")
    with f.loop() as trying:
        stream = _stream(f, path)
        hazard = f.variable(stream.exponential())
        with f.loop() as passing:
            total, end = f.array("totals")[cursor[PIECE] * f.integer("layer") + state], ends[cursor[PIECE] + 1]
            passing.leave_if(hazard < total * (end - time))
            hazard.set(hazard - total * (end - time))
            time.set(end)
            cursor[PIECE] = cursor[PIECE] + 1
            with f.when(cursor[PIECE] == f.integer("pieces")):
                time.set(INFINITY)
                trying.leave()
        piece = cursor[PIECE]
        row, start, end = piece * f.integer("layer") + state, ends[piece], ends[piece + 1]
        trial = at_most(time + hazard / f.array("totals")[row], end)
        entry, chance = _target(f, row, stream), stream.uniform()
        _keep(f, path, stream)
        time.set(trial)
        shares = f.array("polynomials").at((piece * f.integer("entries") + entry) * TERMS)
        x, near, far = 2.0 * (trial - start) / (end - start) - 1.0, f.literal(0.0), f.literal(0.0)
        for term in range(TERMS - 1, 0, -1):  # Clenshaw's recurrence
            near, far = shares[term] + 2.0 * x * near - far, near
        cursor[NEXT] = f.array("targets", INT)[entry]
        trying.leave_if(chance < shares[0] + x * near - far)


def follow_changing(f: Function) -> Value:
    return follow(f, changing=True)


def follow(f: Function, changing: bool = False) -> Value:
    """Paths in continuous time, until `budget` is spent or one passes `most_jumps`. Returns how many are finished.

    `cursor` and `clock` belong to the path at hand, whose entry into its first state counts as a jump. `page` takes
    the times and states of the jumps from `offset` on, and a path ends when that is full.
    """
    cursor, points, rows = f.array("cursor", INT), f.integer("points"), f.integer("rows")
    state, point, jumps = (f.variable(cursor[place]) for place in (STATE, POINT, JUMPS))
    leaves_at, budget = f.variable(f.array("clock")[0]), f.variable(f.integer("budget"))
    path, made = f.variable(0), f.variable(0)
    with f.loop() as jumping:
        jumping.leave_if((path == f.integer("paths")) | (budget <= 0) | (jumps > f.integer("most_jumps")))
        stream, row = _stream(f, path), jumps - f.integer("offset")
        if changing:
            with f.when(jumps == 0):
                cursor[PIECE], cursor[NEXT] = 0, _target(f, state, stream)
                _keep(f, path, stream)
        state.set(cursor[NEXT] if changing else _target(f, state, stream))
        with f.when((row >= 0) & (row < rows)):
            f.array("page")[row], f.array("page")[rows + row] = leaves_at, state.to_real()
        if changing:
            _thinned(f, path, state, leaves_at)
            budget.set(budget - 1 - where(leaves_at == INFINITY, f.integer("pieces"), 0))
        else:
            leaves_at.set(leaves_at + stream.exponential() / f.array("totals")[state])
            _keep(f, path, stream)
        made.set(made + (jumps > 0).to_int())
        jumps.set(jumps + 1)
        budget.set(budget - 1)
        with f.loop() as staying:
            staying.leave_if(point == points)
            staying.leave_if(f.array("grid")[point] >= leaves_at)
            _record(f, path, point, state)
            point.set(point + 1)
        with f.when((point == points) | ((rows > 0) & (row + 1 == rows))):
            path.set(path + 1)
            budget.set(budget - (point >> 3))
            for variable, start in ((state, f.integer("size")), (leaves_at, 0.0), (point, 0), (jumps, 0)):
                variable.set(start)
    cursor[STATE], cursor[POINT], cursor[JUMPS], cursor[MADE], f.array("clock")[0] = (
        state,
        point,
        jumps,
        made,
        leaves_at,
    )
    return path.get()
