"""Run the PTX that Triton compiles, on the CPU: the interpreter never sees what the compiler makes.

It knows the integer instructions that these kernels need, and fails on any other. All threads of a grid
advance together, the furthest behind first, and their atomic operations interleave in random order.
It says nothing of time, of the assembler, or of a real GPU's memory order.
"""

import functools

import numpy as np

from scripts.mock_gpu.parsing import base_and_offset, statements_of

WARP = 32
DONE = 2**30  # the place of a thread that has returned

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
    """The instructions, and the index among them of each label."""
    code, labels = [], {}
    for statement in statements_of(ptx):
        if statement.label:
            labels[statement.label] = len(code)
        else:
            code.append(statement)
    return code, labels


@functools.cache
def _types(kind):
    """NumPy's type for one of PTX, and the 64-bit type of the same sign."""
    sign = "i" if kind[0] == "s" else "u"
    return np.dtype(f"{sign}{int(kind[1:]) // 8}"), np.dtype(f"{sign}8")


def _as(kind, values):
    """Registers are uint64. This reads one as `kind`, such as s32, and widens it to 64 bits again."""
    if kind == "pred":
        return values & 1
    narrow, wide = _types(kind)
    return values.view(wide) if narrow == wide else values.astype(narrow).astype(wide)


class EmulatedLaunch:
    """One launch. `parameters` are numbers and addresses, and `arena` holds all global memory.

    An instruction `name` has the method `_name`, or a formula. `on` lists the threads that execute it.
    """

    def __init__(self, binary, programs, parameters, arena, generator):
        self.code, self.labels = _parsed(binary.asm["ptx"])
        self.parameters = parameters
        self.arena = arena
        self.generator = generator
        self.program_size = WARP * binary.metadata.num_warps
        self.shared_bytes = binary.metadata.shared  # of each program
        self.threads = np.arange(programs * self.program_size)
        self.shared = generator.integers(256, size=programs * self.shared_bytes, dtype=np.uint8)
        program, thread = np.divmod(self.threads.astype(np.uint64), self.program_size)
        self.registers = {"%ctaid.x": program, "%tid.x": thread, "global_smem": np.zeros_like(thread)}

    def run(self):
        places = np.zeros_like(self.threads)  # the next instruction of each thread
        labelled = set(self.labels.values())
        while (place := int(places.min())) < DONE:
            here = np.flatnonzero(places == place)
            if len(here) == len(places):
                here = self.threads  # `read` and `write` are quicker for this very array
            # Others can wait only at a label, so up to the next one or a jump these stay the furthest behind.
            while True:
                _, guard, words, operands, _ = self.code[place]
                place += 1
                on = self.passing(guard, here)
                jumps = words[0] in ("bra", "ret")
                if len(on) and not jumps:
                    getattr(self, f"_{words[0]}", self._compute)(words, operands, on)
                if jumps or place in labelled:
                    break
            places[here] = place
            if jumps:
                places[on] = self.labels[operands[0]] if operands else DONE

    def passing(self, guard, threads):
        """Those of `threads` for which an instruction's guard holds."""
        if not guard:
            return threads
        wanted = 0 if guard.startswith("!") else 1
        return threads[self.read(guard.lstrip("!"), threads) & 1 == wanted]

    def read(self, name, on):
        values = self._register(name)
        return values if on is self.threads else values[on]

    def write(self, name, on, values):
        if on is self.threads:
            self.registers[name] = values.astype(np.uint64)
        else:
            self._register(name)[on] = values.astype(np.uint64, copy=False)

    def _register(self, name):
        """The value of a register, or of a number, in each thread. A register starts with rubbish."""
        if name not in self.registers:
            count = len(self.threads)
            if name[0] in "%_":
                self.registers[name] = self.generator.integers(2**63, size=count, dtype=np.uint64)
            else:
                self.registers[name] = np.full(count, int(name.rstrip("U"), 0) % 2**64, np.uint64)
        return self.registers[name]

    def _compute(self, words, operands, on):
        kind = words[-1]
        values = [self.read(name, on) for name in operands[1:] if name != "_"]
        if words[0] == "mov" and len(operands) == 3:  # {low, high} of a 64-bit register
            self.write(operands[0], on, values[-1])
            self.write(operands[1], on, values[-1] >> 32)
            return
        assert "hi" not in words
        typed = [_as(kind, each) for each in values]
        if words[0] in ("shl", "shr"):
            typed[1] = _as("u32", values[1]).astype(typed[0].dtype)
        elif words[0] == "selp":
            typed[2] = values[2] & 1
        elif words[:2] == ["mad", "wide"]:
            typed[2] = values[2].astype(typed[0].dtype)
        formula = _COMPARISONS[words[1]] if words[0] == "setp" else _FORMULAS[words[0]]
        self.write(operands[0], on, formula(*typed))

    def _memory(self, words, address, on, index=0):
        """Memory as elements of the instruction's type, and the element of each thread."""
        base, offset = base_and_offset(address)
        width = int(words[-1][1:]) // 8
        at = self.read(base, on).astype(np.int64) + (offset + index * width)
        if "global" in words:
            memory = self.arena.bytes.numpy()
            at = self.arena.places(at)
        else:
            assert (at % 2**32 + width <= self.shared_bytes).all(), "an access beyond shared memory"
            memory = self.shared
            at = at % 2**32 + on // self.program_size * self.shared_bytes
        assert not (at % width).any(), "a misaligned access"
        return memory[: len(memory) // width * width].view(f"u{width}"), at // width

    def _ld(self, words, operands, on):
        for index, name in enumerate(operands[:-1]):
            if "param" in words:
                position = int(operands[1].strip("[]").split("_")[-1])
                values = self.read(str(self.parameters[position]), on)
            else:
                values = np.take(*self._memory(words, operands[-1], on, index))
            self.write(name, on, _as(words[-1], values))

    def _st(self, words, operands, on):
        on = self.generator.permutation(on)
        for index, name in enumerate(operands[1:]):
            memory, at = self._memory(words, operands[0], on, index)
            memory[at] = self.read(name, on)

    def _atom(self, words, operands, on):
        on = self.generator.permutation(on)
        kind = words[-1]
        memory, at = self._memory(words, operands[1], on)
        given = [_as(kind, self.read(name, on)) for name in operands[2:]]
        olds = _as(kind, memory[at])
        # Swaps that fail anyway come first, and all at once: idle lanes queue at one address by the hundred.
        waiting = np.flatnonzero(olds == given[0]) if "cas" in words else np.arange(len(on))
        while len(waiting):  # each round serves the first waiting thread at each address
            firsts = np.unique(at[waiting], return_index=True)[1]
            now, waiting = waiting[firsts], np.delete(waiting, firsts)
            old = _as(kind, memory[at[now]])
            olds[now] = old
            if "cas" in words:
                memory[at[now]] = np.where(old == given[0][now], given[1][now], old)
            else:
                memory[at[now]] = _FORMULAS[words[-2]](old, given[0][now])
        self.write(operands[0], on, olds)

    def _red(self, words, operands, on):
        self._atom(words, ["%unused", *operands], on)

    def _bar(self, words, operands, on):
        size = self.program_size if words == ["bar", "sync"] else WARP
        assert len(on) == size * len(np.unique(on // size)), "threads that must meet have parted"

    def _shfl(self, words, operands, on):
        self._bar(words, operands, on)
        lane = on % WARP
        given = self.read(operands[2], on).astype(np.int64) % WARP
        assert operands[3] == ("0" if words[2] == "up" else "31"), "a shuffle within part of a warp"
        sources = {"bfly": lane ^ given, "idx": given, "up": np.where(lane < given, lane, lane - given)}
        self.write(operands[0], on, self.read(operands[1], on - lane + sources[words[2]]))

    def _redux(self, words, operands, on):
        self._bar(words, operands, on)
        assert (_as("s32", self.read(operands[2], on)) == -1).all(), "a reduction within part of a warp"
        values = _as(words[-1], self.read(operands[1], on)).reshape(-1, WARP)
        self.write(operands[0], on, _FORMULAS[words[2]].reduce(values, 1).repeat(WARP))
