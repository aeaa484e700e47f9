"""Run the PTX that Triton compiles, on the CPU: the interpreter never sees what the compiler makes.

It knows the integer instructions that these kernels come to, and fails on any other. All threads of a grid
advance together, the furthest behind first, and their atomic operations interleave in random order.
It says nothing of time, of the assembler, or of a real GPU's memory order.
"""

import functools
import re

import numpy as np

WARP, DONE = 32, 2**30

_COMPARISONS = {"eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal}
_COMPARISONS |= {"gt": np.greater, "ge": np.greater_equal}
_FORMULAS = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative, "not": np.invert}
_FORMULAS |= {"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor}
_FORMULAS |= {"min": np.minimum, "max": np.maximum, "shl": np.left_shift, "shr": np.right_shift}
_FORMULAS |= {
    "mov": lambda value: value,
    "cvt": lambda value: value,
    "mad": lambda one, other, more: one * other + more,
    "div": lambda one, other: (one - np.fmod(one, other)) // other,
    "bfe": lambda value, start, length: (value >> start) & ((1 << length) - 1),
    "selp": lambda one, other, flag: np.where(flag, one, other),
    "prmt": lambda low, high, picks: sum(
        ((low | high << 32) >> 8 * (picks >> 4 * byte & 7) & 255) << 8 * byte for byte in range(4)
    ),
}


@functools.cache
def _parsed(ptx):
    """Instructions as (guard, the words of the name, operands), and where each label is."""
    code, labels = [], {}
    body = re.sub(r"//.*|\.loc.*", "", ptx[ptx.index(".reqntid") : ptx.index("$L__func_end0")])
    for label, guard, name, operands in re.findall(
        r"(\$\w+):|(?:@(!?%\w+)\s+)?(?<![\w.%$])([a-z][\w.]*)\b([^;\n]*);", body
    ):
        if label:
            labels[label] = len(code)
        else:
            code.append((guard, name.split("."), re.findall(r"\[[^\]]*\]|[^\s,{}]+", operands)))
    return code, labels


@functools.cache
def _types(kind):
    sign = "i" if kind[0] == "s" else "u"
    return np.dtype(f"{sign}{int(kind[1:]) // 8}"), np.dtype(f"{sign}8")


def _as(kind, values):
    """Registers are uint64. This reads one as `kind`, such as s32, and widens it to 64 bits again."""
    if kind == "pred":
        return values & 1
    narrow, wide = _types(kind)
    return values.view(wide) if narrow == wide else values.astype(narrow).astype(wide)


@functools.cache
def _place_of(address):
    base, _, offset = address.strip("[]").replace(" ", "").partition("+")
    return base, int(offset or 0)


class Grid:
    """One launch. `parameters` are numbers and addresses, and `arena` holds all global memory."""

    def __init__(self, binary, programs, parameters, arena, generator):
        self.code, self.labels = _parsed(binary.asm["ptx"])
        self.parameters, self.arena, self.generator = parameters, arena, generator
        self.size, self.room = WARP * binary.metadata.num_warps, binary.metadata.shared
        self.threads = np.arange(programs * self.size)
        self.shared = generator.integers(256, size=programs * self.room, dtype=np.uint8)
        program, thread = np.divmod(self.threads.astype(np.uint64), self.size)
        self.registers = {"%ctaid.x": program, "%tid.x": thread, "global_smem": 0 * thread}

    def run(self):
        places, joins = np.zeros_like(self.threads), set(self.labels.values())
        while (place := int(places.min())) < DONE:
            here = np.flatnonzero(places == place)
            here = self.threads if len(here) == len(places) else here
            # Others can wait only at a label, so up to the next one or a jump these stay the furthest behind.
            while True:
                (guard, words, operands), place = self.code[place], place + 1
                on = (
                    here[(self.read(guard.lstrip("!"), here) & 1) != guard.startswith("!")] if guard else here
                )
                jumps = words[0] in ("bra", "ret")
                if len(on) and not jumps:
                    getattr(self, f"_{words[0]}", self._compute)(words, operands, on)
                if jumps or place in joins:
                    break
            places[here] = place
            if jumps:
                places[on] = self.labels[operands[0]] if operands else DONE

    def read(self, name, on):
        values = self._register(name)
        return values if on is self.threads else values[on]

    def write(self, name, on, values):
        if on is self.threads:
            self.registers[name] = values.astype(np.uint64)
        else:
            self._register(name)[on] = values.astype(np.uint64, copy=False)

    def _register(self, name):
        """A number is a register too. One that was never written holds rubbish."""
        if name not in self.registers:
            rubbish, count = name[0] in "%_", len(self.threads)
            self.registers[name] = (
                self.generator.integers(2**63, size=count, dtype=np.uint64)
                if rubbish
                else np.full(count, int(name.rstrip("U"), 0) % 2**64, np.uint64)
            )
        return self.registers[name]

    def _compute(self, words, operands, on):
        kind, values = words[-1], [self.read(name, on) for name in operands[1:] if name != "_"]
        if words[0] == "mov" and len(operands) == 3:  # {low, high} of a 64-bit register
            self.write(operands[0], on, values[-1])
            return self.write(operands[1], on, values[-1] >> 32)
        assert "hi" not in words
        typed = [_as(kind, each) for each in values]
        if words[0] in ("shl", "shr"):
            typed[1] = _as("u32", values[1]).astype(typed[0].dtype)
        elif words[0] == "selp":
            typed[2] = values[2] & 1
        elif words[:2] == ["mad", "wide"]:
            typed[2] = values[2].astype(typed[0].dtype)
        formula = _COMPARISONS[words[1]] if words[0] == "setp" else _FORMULAS[words[0]]
        return self.write(operands[0], on, formula(*typed))

    def _memory(self, words, address, on, index=0):
        """Memory as elements of the instruction's type, and the element of each thread."""
        (base, offset), width = _place_of(address), int(words[-1][1:]) // 8
        at = self.read(base, on).astype(np.int64) + (offset + index * width)
        if "global" in words:
            memory, at = self.arena.bytes.numpy(), self.arena.places(at)
        else:
            assert (at % 2**32 + width <= self.room).all(), "an access beyond shared memory"
            memory, at = self.shared, at % 2**32 + on // self.size * self.room
        assert not (at % width).any(), "a misaligned access"
        return memory[: len(memory) // width * width].view(f"u{width}"), at // width

    def _ld(self, words, operands, on):
        for index, name in enumerate(operands[:-1]):
            if "param" in words:
                values = self.read(str(self.parameters[int(operands[1].strip("[]").split("_")[-1])]), on)
            else:
                values = np.take(*self._memory(words, operands[-1], on, index))
            self.write(name, on, _as(words[-1], values))

    def _st(self, words, operands, on):
        on = self.generator.permutation(on)
        for index, name in enumerate(operands[1:]):
            memory, at = self._memory(words, operands[0], on, index)
            memory[at] = self.read(name, on)

    def _atom(self, words, operands, on):
        on, kind = self.generator.permutation(on), words[-1]
        memory, at = self._memory(words, operands[1], on)
        given, olds = [_as(kind, self.read(name, on)) for name in operands[2:]], _as(kind, memory[at])
        # Swaps that fail anyway come first, and all at once: idle lanes queue at one address by the hundred.
        waiting = np.flatnonzero(olds == given[0]) if "cas" in words else np.arange(len(on))
        while len(waiting):
            firsts = np.unique(at[waiting], return_index=True)[1]
            now, waiting = waiting[firsts], np.delete(waiting, firsts)
            olds[now] = old = _as(kind, memory[at[now]])
            memory[at[now]] = (
                np.where(old == given[0][now], given[1][now], old)
                if "cas" in words
                else _FORMULAS[words[-2]](old, given[0][now])
            )
        self.write(operands[0], on, olds)

    def _red(self, words, operands, on):
        self._atom(words, ["%unused", *operands], on)

    def _bar(self, words, operands, on):
        size = self.size if words == ["bar", "sync"] else WARP
        assert len(on) == size * len(np.unique(on // size)), "threads that must meet have parted"

    def _shfl(self, words, operands, on):
        self._bar(words, operands, on)
        lane, given = on % WARP, self.read(operands[2], on).astype(np.int64) % WARP
        assert operands[3] == ("0" if words[2] == "up" else "31"), "a shuffle within part of a warp"
        source = {"bfly": lane ^ given, "idx": given, "up": np.where(lane < given, lane, lane - given)}[
            words[2]
        ]
        self.write(operands[0], on, self.read(operands[1], on - lane + source))

    def _redux(self, words, operands, on):
        self._bar(words, operands, on)
        assert (_as("s32", self.read(operands[2], on)) == -1).all(), "a reduction within part of a warp"
        values = _as(words[-1], self.read(operands[1], on)).reshape(-1, WARP)
        self.write(operands[0], on, _FORMULAS[words[2]].reduce(values, 1).repeat(WARP))
