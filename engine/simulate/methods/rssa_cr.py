"""RSSA with composition–rejection search (Thanh, Zunino and Priami, 2015, after Slepoy, Thompson and Plimpton, 2008).

Bounds are rounded up to powers of two, and those with the same power form a group. A trial draws a group by its mass
and a member of it uniformly, so its cost does not grow with the network. The rounding and the bound share one test.
"""

import numpy as np

from jumpchain.engine.codegen.functions import INT32, Function
from jumpchain.engine.codegen.jit import aligned_zeros
from jumpchain.engine.codegen.lanes import at_least, at_most, bits, from_bits, where
from jumpchain.engine.codegen.values import INT, Operand, Shape, Value
from jumpchain.engine.simulate.kernel.memory import Arrays
from jumpchain.engine.simulate.methods.sparse.sampler import Draw, Sampler
from jumpchain.engine.simulate.methods.sparse.trials import TrialStepper

_GROUPS = 2048 + 32  # a group is the exponent field of a double, and group 0 is for weights of 0, which are left out
_LEVELS = Shape(32)
_TOP = _LEVELS.width - 1
_AIMED_LEVEL = 26
_DRAW_BITS = 62  # those that the ticket does not need are its fraction, which decides on acceptance
_LOWEST_BASE = 1
_SMALLEST_ROOM = 4

_COUNT, _START, _ROOM, _GROUP_COLUMNS = 0, 1, 2, 4
_BASE, _TICKETS, _FRACTION, _LOWEST, _HIGHEST, _POOL_USED, _FRAME_WORDS = range(7)


def _power(group: Value) -> Value:
    power: Value = from_bits(group << 52)
    return power


def _pool_size(families: Operand) -> Operand:
    return 8 * families + 2 * _SMALLEST_ROOM * _GROUPS


class Groups(Sampler):
    """Masses are counted in whole tickets, so nothing drifts. A member of group `base + level` holds 2^level of them,
    and a *light* one, of any lower group, holds one. `firsts` is the first ticket of each level. The base moves when
    the tickets outgrow 31 bits, or the light members hold too many.
    """

    tolerance = 0.75

    def memory(self) -> Arrays:
        levels = np.arange(_LEVELS.width)
        shifts = aligned_zeros(_LEVELS.width + 1, _LEVELS.width, dtype=np.int32)
        shifts[:-1] = (levels > levels[:, None]) << levels[:, None]  # the last row is for no member
        return {
            "groups": aligned_zeros(_GROUPS, _GROUP_COLUMNS, dtype=np.int32),
            "homes": aligned_zeros(self.families, 2, dtype=np.int32),  # each family's group, and its place in it
            "pool": np.zeros(_pool_size(self.families), np.int32),  # the members of each group, with room to grow
            "firsts": aligned_zeros(_LEVELS.width, dtype=np.int32),
            "shifts": shifts,
            "frame": np.zeros(_FRAME_WORDS, np.int64),
        }

    def clear(self, f: Function) -> None:
        frame, groups = f.array("frame", INT), f.array("groups", INT32)
        with f.range(frame[_LOWEST] * _GROUP_COLUMNS, (frame[_HIGHEST] + 1) * _GROUP_COLUMNS) as at:
            groups[at] = 0
        with f.range(0, f.integer("family_count")) as family:
            f.array("homes", INT32)[2 * family] = 0
        f.array("firsts", INT32).store(0, 0, _LEVELS)
        frame[_BASE], frame[_TICKETS] = 1023, 0
        frame[_LOWEST], frame[_HIGHEST], frame[_POOL_USED] = _GROUPS, 0, 0

    def weigh(self, f: Function, family: Value, weight: Value) -> None:
        homes, groups, pool = f.array("homes", INT32), f.array("groups", INT32), f.array("pool", INT32)
        old, new = homes[2 * family], (bits(weight) + (2**52 - 1)) >> 52
        with f.when(new != old):
            with f.when(old != 0):
                group, place = groups.at(old * _GROUP_COLUMNS), homes[2 * family + 1]
                group[_COUNT] = group[_COUNT] - 1
                last = pool[group[_START] + group[_COUNT]]
                pool[group[_START] + place], homes[2 * last + 1] = last, place
                self._recount(f, old, -1)
            with f.when(new != 0):
                group = groups.at(new * _GROUP_COLUMNS)
                with f.when(group[_COUNT] == group[_ROOM], rare=True):
                    homes[2 * family] = 0
                    f.call(self._make_room, new)
                pool[group[_START] + group[_COUNT]], homes[2 * family + 1] = family, group[_COUNT]
                group[_COUNT] = group[_COUNT] + 1
                self._recount(f, new, 1)
            homes[2 * family] = new

    @staticmethod
    def _recount(f: Function, group: Value, members: Operand) -> None:
        frame, firsts = f.array("frame", INT), f.array("firsts", INT32)
        level = at_most(at_least(group - frame[_BASE], 0), _TOP)
        frame[_TICKETS] = frame[_TICKETS] + (members << level)
        before, shift = firsts.narrow(0, _LEVELS), f.array("shifts", INT32).narrow(level * _LEVELS.width, _LEVELS)
        if isinstance(members, Value):
            firsts.store(0, before + shift * members.cast("trunc", INT32))
        else:
            firsts.store(0, before + shift if members > 0 else before - shift)

    def close(self, f: Function) -> Value:
        frame, light = f.array("frame", INT), f.array("firsts", INT32)[1]
        coarse = (light * 32 > frame[_TICKETS]) & (frame[_BASE] > _LOWEST_BASE)
        with f.when(coarse | (frame[_TICKETS] >= 2**_TOP), rare=True):
            f.call(self._move_base)
        tickets = frame[_TICKETS].to_real()
        frame[_FRACTION] = where(tickets > 0.0, _DRAW_BITS + 1023 - (bits(tickets) >> 52), 0)
        total: Value = tickets * _power(frame[_BASE])
        return total

    def draw(self, f: Function, random: Value) -> Draw:
        frame, firsts, groups = f.array("frame", INT), f.array("firsts", INT32), f.array("groups", INT32)
        fraction = frame[_FRACTION]
        point = random.high_product(frame[_TICKETS] << fraction)
        level = _LEVELS.width - 1 - (firsts.narrow(0, _LEVELS) > (point >> fraction).cast("trunc", INT32)).count()
        offset, nominal = point - (firsts[level] << fraction), frame[_BASE] + level
        member = offset >> (level + fraction)
        height = (offset - (member << (level + fraction))).to_real() * _power(1023 - fraction) * _power(frame[_BASE])
        group, place = f.variable(nominal), f.variable(member)
        with f.when(level == 0, rare=True), f.loop() as search:
            count = groups[group * _GROUP_COLUMNS + _COUNT]
            search.leave_if(place < count)
            place.set(place - count)
            group.set(group - 1)
        return Draw(f.array("pool", INT32)[groups[group * _GROUP_COLUMNS + _START] + place], _power(nominal), height)

    def _move_base(self, f: Function) -> None:
        frame, groups, mass = f.array("frame", INT), f.array("groups", INT32), f.variable(0.0)
        with f.range(frame[_LOWEST], frame[_HIGHEST] + 1) as group:
            mass.set(mass + groups[group * _GROUP_COLUMNS + _COUNT].to_real() * _power(group))
        frame[_BASE] = at_least((bits(mass) >> 52) - _AIMED_LEVEL, _LOWEST_BASE)
        frame[_TICKETS] = 0
        f.array("firsts", INT32).store(0, 0, _LEVELS)
        with f.range(frame[_LOWEST], frame[_HIGHEST] + 1) as group:
            self._recount(f, group, groups[group * _GROUP_COLUMNS + _COUNT])

    def _make_room(self, f: Function, full: Value) -> None:
        """A full group moves to the end of the pool. When that is full too, all are laid out afresh."""
        frame, groups, pool = f.array("frame", INT), f.array("groups", INT32), f.array("pool", INT32)
        frame[_LOWEST], frame[_HIGHEST] = at_most(frame[_LOWEST], full), at_least(frame[_HIGHEST], full)

        def allot(index: Value) -> None:
            group = groups.at(index * _GROUP_COLUMNS)
            group[_START], group[_ROOM] = frame[_POOL_USED], 2 * group[_COUNT] + _SMALLEST_ROOM
            frame[_POOL_USED] = frame[_POOL_USED] + group[_ROOM]

        group = groups.at(full * _GROUP_COLUMNS)
        start = group[_START]
        allot(full)
        with f.branch(frame[_POOL_USED] <= _pool_size(f.integer("family_count"))) as (fits, overflows):
            with fits, f.range(0, group[_COUNT]) as place:
                pool[group[_START] + place] = pool[start + place]
            with overflows:
                frame[_POOL_USED] = 0
                with f.range(frame[_LOWEST], frame[_HIGHEST] + 1) as index:
                    allot(index)
                with f.range(0, f.integer("family_count")) as family:
                    home = f.array("homes", INT32).at(2 * family)
                    with f.when(home[0] != 0):
                        pool[groups[home[0] * _GROUP_COLUMNS + _START] + home[1]] = family


class RssaCr(TrialStepper):
    sampler_class = Groups
    loose = True
