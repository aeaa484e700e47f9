"""Translating a kernel's PTX to C. Only the integer instructions that torchhgp's kernels need are known.

The result is kernel.c, preceded by the macros that it needs. There, `t` is the thread that runs.
"""

import re
from pathlib import Path

from .parsing import Statement, base_and_offset, statements_of

MEETINGS = ("bar", "barrier", "shfl", "redux")  # the instructions at which a thread pauses for others

_SPECIAL_OPERANDS = {
    "%tid.x": "t->index",
    "%ctaid.x": "t->program",
    "global_smem": "0",
    "_": "unused",
    "tmp": "unused",
}
_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "rem": "%", "and": "&", "or": "|", "xor": "^"}
_OPERATORS |= {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_OPERATORS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
# The C expression of each instruction, with its operands as {0}, {1} and {2}.
_FORMULAS = {
    **{name: f"({{0}} {operator} {{1}})" for name, operator in _OPERATORS.items()},
    "min": "MIN({0}, {1})",
    "max": "MAX({0}, {1})",
    "exch": "{1}",
    "cas": "({0} == {1} ? {2} : {0})",
    "mov": "{0}",
    "cvta": "{0}",
    "neg": "-{0}",
    "not": "~{0}",
    "selp": "{2} & 1 ? {0} : {1}",
    "shl": "(u32){1} > 63 ? 0 : {0} << (u32){1}",
    "shr": "(u32){1} > 63 ? {0} >> 63 >> 1 : {0} >> (u32){1}",
    "prmt": " | ".join(
        f"(({{0}} | {{1}} << 32) >> 8 * ({{2}} >> {4 * byte} & 7) & 255) << {8 * byte}" for byte in range(4)
    ),
}
# The lane that each kind of shuffle reads, from the thread's own lane {0} and the operand {1}.
_SOURCE_LANES = {"bfly": "{0} ^ {1}", "idx": "{1}", "up": "{0} < {1} ? {0} : {0} - {1}"}


def translated(ptx: str) -> str:
    statements = statements_of(ptx)
    kept, temporaries = _split_registers(statements)
    translator = _Translator(kept)
    body = ["#define BODY"]
    uncounted = 0  # instructions since `t->executed` was last updated, which happens before any jump or pause
    for statement in statements:
        if statement.label or statement.words[0] in ("bra", "ret", *MEETINGS):
            body.append(f"t->executed += {uncounted};")
            uncounted = 0
        if not statement.label:
            uncounted += 1
        body.append(translator.translate(statement))
    macros = [_register_list("KEPT", kept), _register_list("TEMPORARIES", temporaries), " \\\n".join(body)]
    return "\n".join([*macros, Path(__file__).with_name("kernel.c").read_text()])


def _register_list(macro: str, registers: set[str]) -> str:
    names = "".join(f", {register[1:]}" for register in sorted(registers))
    return f"#define {macro} {names}"


def _split_registers(statements: list[Statement]) -> tuple[set[str], set[str]]:
    """The registers that must outlive a label or a meeting, and the others, which can be local variables."""
    block = 0  # a new one begins at each label, and after each meeting
    first_block: dict[str, int] = {}
    kept = set()
    for statement in statements:
        if statement.label:
            block += 1
        is_meeting = statement.words[0] in MEETINGS
        for register in re.findall(r"%\w+\b(?!\.)", f"{statement.guard} {statement.operand_text}"):
            first_block.setdefault(register, block)
            if is_meeting or first_block[register] != block:
                kept.add(register)
        if is_meeting:
            block += 1
    return kept, first_block.keys() - kept


class _Translator:
    """Writes one kernel's statements in C. An instruction `name` has the method `_name`, or a formula.

    Every register is a u64, which an instruction reads as the type that ends its name.
    """

    def __init__(self, kept: set[str]) -> None:
        self.kept = kept
        self.pauses = 0

    def translate(self, statement: Statement) -> str:
        if statement.label:
            return f"{statement.label[1:]}:;"
        method = getattr(self, f"_{statement.words[0]}", self._by_formula)
        code = f"{{ {method(statement)} }}"
        if not statement.guard:
            return code
        negation = "!" if statement.guard.startswith("!") else ""
        return f"if ({negation}({self.raw(statement.guard.lstrip('!'))} & 1)) {code}"

    def raw(self, operand: str) -> str:
        """A register or a number as a u64."""
        if operand in _SPECIAL_OPERANDS:
            return _SPECIAL_OPERANDS[operand]
        if operand in self.kept:
            return f"t->{operand[1:]}"
        if operand.startswith("%"):
            return operand[1:]
        return f"{int(operand.rstrip('U'), 0) % 2**64}ULL"

    def typed(self, kind: str, operand: str) -> str:
        """An operand read as the type `kind`, such as s32, and widened to 64 bits again."""
        if kind == "pred":
            return f"({self.raw(operand)} & 1)"
        return f"(({_c_type(kind)[0]}64)({_c_type(kind)}){self.raw(operand)})"

    def memory(self, statement: Statement, address: str, index: int = 0) -> str:
        """The element `index` from `address`, in the type and the kind of memory that `statement` names."""
        base, offset = base_and_offset(address)
        kind = _c_type(statement.words[-1])
        if "param" in statement.words:
            return f"*({kind} *)parameters[{base.split('_')[-1]}]"
        at = f"{self.raw(base)} + {offset + index * int(kind[1:]) // 8}"
        return f"*({kind} *)({at})" if "global" in statement.words else f"*({kind} *)(shared + (u32)({at}))"

    def _by_formula(self, statement: Statement) -> str:
        words = statement.words
        name, kind = words[0], words[-1]
        out, *operands = statement.operands
        values = [self.typed(kind, each) for each in operands]
        if name == "cvt":
            formula = f"({_c_type(words[-2])}){values[0]}"
        elif name == "mad":
            formula = f"{values[0]} * {values[1]} + {self.raw(operands[2])}"
        elif name == "bfe":
            value, start, length = values
            formula = f"({_c_type(kind)[0]}64)((u64){value} << (64 - {start} - {length})) >> (64 - {length})"
        elif words[:2] == ["mul", "hi"]:
            sign = "" if kind[0] == "s" else "unsigned"
            formula = f"({sign} __int128){values[0]} * {values[1]} >> {kind[1:]}"
        else:
            formula = _FORMULAS[words[1] if name == "setp" else name].format(*values)
        return f"{self.raw(out)} = {formula};"

    def _mov(self, statement: Statement) -> str:
        """With three operands, it splits a register into `{low, high}`, or joins one from them."""
        if len(statement.operands) == 2:
            return self._by_formula(statement)
        half = int(statement.words[-1][1:]) // 2
        if statement.operand_text.strip().startswith("{"):
            low, high, whole = map(self.raw, statement.operands)
            return f"u64 whole = {whole}; {low} = whole; {high} = whole >> {half};"
        whole, low, high = map(self.raw, statement.operands)
        return f"{whole} = (u{half}){low} | (u64)(u{half}){high} << {half};"

    def _ld(self, statement: Statement) -> str:
        # All is loaded before any register is set, since one of them may hold the address.
        *outs, address = statement.operands
        loads = ", ".join(self.memory(statement, address, index) for index in range(len(outs)))
        assignments = " ".join(f"{self.raw(out)} = got[{index}];" for index, out in enumerate(outs))
        return f"u64 got[] = {{{loads}}}; {assignments}"

    def _st(self, statement: Statement) -> str:
        address, *values = statement.operands
        places = [self.memory(statement, address, index) for index in range(len(values))]
        return " ".join(f"{place} = {self.raw(value)};" for place, value in zip(places, values))

    def _atom(self, statement: Statement) -> str:
        kind = _c_type(statement.words[-1])
        out, address, *operands = statement.operands
        formula = next(_FORMULAS[word] for word in statement.words if word in _FORMULAS)
        new = formula.format("old", *(f"({kind}){self.raw(each)}" for each in operands))
        place = self.memory(statement, address)
        return f"{kind} old = {place}; {place} = {new}; {self.raw(out)} = old;"

    def _red(self, statement: Statement) -> str:
        return self._atom(statement._replace(operands=["_", *statement.operands]))

    def _bra(self, statement: Statement) -> str:
        return f"goto {statement.operands[0][1:]};"

    def _ret(self, statement: Statement) -> str:
        return "t->place = -1; return ENDED;"

    def _bar(self, statement: Statement) -> str:
        return self.pause("WARP" if "warp" in statement.words else "PROGRAM")

    _barrier = _bar

    def _shfl(self, statement: Statement) -> str:
        mode = statement.words[2]
        out, value, lane, *extent = statement.operands
        assert extent == ["0" if mode == "up" else "31", "-1"], "a shuffle in part of a warp"
        source = _SOURCE_LANES[mode].format("t->index % WARP", f"{self.raw(lane)} % WARP")
        return f"{self.exchange(value)} {self.raw(out)} = t->exchange[t->side][{source}];"

    def _redux(self, statement: Statement) -> str:
        out, value, lanes = statement.operands
        require_whole_warp = f"if (~(u32){self.raw(lanes)}) __builtin_trap();"
        reduction = f"REDUCE({_c_type(statement.words[-1])}, {statement.words[2].upper()})"
        return f"{require_whole_warp} {self.exchange(value)} {self.raw(out)} = {reduction};"

    def pause(self, scope: str) -> str:
        """Return to the scheduler, and go on from here once the whole WARP or PROGRAM has arrived."""
        self.pauses += 1
        return f"t->place = {self.pauses}; return MEETS_{scope}; case {self.pauses}:;"

    def exchange(self, operand: str) -> str:
        """Put a value into `t->exchange`, and pause until the warp's other threads have put in theirs."""
        offer = f"t->side ^= 1; t->exchange[t->side][t->index % WARP] = {self.raw(operand)};"
        return f"{offer} {self.pause('WARP')}"


def _c_type(kind: str) -> str:
    """The type in kernel.c for one of PTX. Untyped bits, such as b32, count as unsigned."""
    return ("s" if kind[0] == "s" else "u") + kind[1:]
