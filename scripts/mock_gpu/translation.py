"""From a kernel's PTX to C. It knows the integer instructions that torchhgp's kernels come to."""

import re
from pathlib import Path
from typing import NamedTuple

MEETINGS = ("bar", "barrier", "shfl", "redux")  # where a thread pauses for others

_INSTRUCTION = r"(\$\w+):|(?:@(!?%\w+)\s+)?(?<![\w.%$])([a-z][\w.]*)\b([^;\n]*);"
_SPECIAL = {
    "%tid.x": "t->index",
    "%ctaid.x": "t->program",
    "global_smem": "0",
    "_": "unused",
    "tmp": "unused",
}
_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "rem": "%", "and": "&", "or": "|", "xor": "^"}
_SIGNS |= {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_SIGNS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
_FORMULAS = {name: f"({{0}} {sign} {{1}})" for name, sign in _SIGNS.items()}
_FORMULAS |= {
    "min": "MIN({0}, {1})",
    "max": "MAX({0}, {1})",
    "exch": "{1}",
    "cas": "({0} == {1} ? {2} : {0})",
}
_FORMULAS |= {"mov": "{0}", "cvta": "{0}", "neg": "-{0}", "not": "~{0}", "selp": "{2} & 1 ? {0} : {1}"}
_FORMULAS |= {
    "shl": "(u32){1} > 63 ? 0 : {0} << (u32){1}",
    "shr": "(u32){1} > 63 ? {0} >> 63 >> 1 : {0} >> (u32){1}",
}
_FORMULAS["prmt"] = " | ".join(
    f"(({{0}} | {{1}} << 32) >> 8 * ({{2}} >> {4 * byte} & 7) & 255) << {8 * byte}" for byte in range(4)
)
_SOURCE_LANES = {"bfly": "{0} ^ {1}", "idx": "{1}", "up": "{0} < {1} ? {0} : {0} - {1}"}


class Line(NamedTuple):
    """A label, or an instruction such as `@%p1 ld.global.b64 %rd1, [%rd2 + 8]`."""

    label: str
    guard: str
    words: list[str]
    operands: list[str]
    text: str  # of the operands


def translated(ptx: str) -> str:
    body = ptx[ptx.index(".reqntid") : ptx.index("$L__func_end0")]
    body = re.sub(r"//.*|\.loc\b.*|\.(reg|pragma)\b[^;]*;", "", body)
    lines = [
        Line(label, guard, name.split("."), re.findall(r"\[[^\]]*\]|[^\s,{}]+", text), text)
        for label, guard, name, text in re.findall(_INSTRUCTION, body)
    ]
    kept, temporaries = _registers(lines)
    writer, statements, uncounted = Writer(kept), [], 0
    for line in lines:
        if line.label or line.words[0] in ("bra", "ret", *MEETINGS):
            statements, uncounted = [*statements, f"t->executed += {uncounted};"], 0
        uncounted += not line.label
        statements.append(writer.statement(line))
    macros = {"KEPT": kept, "TEMPORARIES": temporaries}
    head = [
        f"#define {name} {''.join(f', {each[1:]}' for each in sorted(names))}"
        for name, names in macros.items()
    ]
    head.append(" \\\n".join(["#define BODY", *statements]))
    return "\n".join([*head, Path(__file__).with_name("kernel.c").read_text()])


def _registers(lines: list[Line]) -> tuple[set[str], set[str]]:
    """Those that must outlive a label or a meeting, and the others, which the C compiler can optimise."""
    stretch, first_stretch, kept = 0, {}, set()
    for line in lines:
        stretch += bool(line.label)
        meets = line.words[0] in MEETINGS
        for name in re.findall(r"%\w+\b(?!\.)", f"{line.guard} {line.text}"):
            if first_stretch.setdefault(name, stretch) != stretch or meets:
                kept.add(name)
        stretch += meets
    return kept, first_stretch.keys() - kept


class Writer:
    """Every register is a u64, which an instruction reads as the type that ends its name."""

    def __init__(self, kept: set[str]) -> None:
        self.kept, self.pauses = kept, 0

    def statement(self, line: Line) -> str:
        if line.label:
            return f"{line.label[1:]}:;"
        code = getattr(self, f"_{line.words[0]}", self._computed)(line)
        condition = (
            f"if ({'!' * line.guard.startswith('!')}({self.raw(line.guard.lstrip('!'))} & 1)) "
            if line.guard
            else ""
        )
        return f"{condition}{{ {code} }}"

    def raw(self, operand: str) -> str:
        if operand in _SPECIAL:
            return _SPECIAL[operand]
        if operand.startswith("%"):
            return "t->" * (operand in self.kept) + operand[1:]
        return f"{int(operand.rstrip('U'), 0) % 2**64}ULL"

    def typed(self, kind: str, operand: str) -> str:
        if kind == "pred":
            return f"({self.raw(operand)} & 1)"
        return f"(({_type(kind)[0]}64)({_type(kind)}){self.raw(operand)})"

    def memory(self, line: Line, address: str, index: int = 0) -> str:
        base, _, offset = address.strip("[]").replace(" ", "").partition("+")
        kind = _type(line.words[-1])
        if "param" in line.words:
            return f"*({kind} *)parameters[{base.split('_')[-1]}]"
        at = f"{self.raw(base)} + {int(offset or 0) + index * int(kind[1:]) // 8}"
        return f"*({kind} *)({at})" if "global" in line.words else f"*({kind} *)(shared + (u32)({at}))"

    def _computed(self, line: Line) -> str:
        name, kind, (out, *operands) = line.words[0], line.words[-1], line.operands
        values = [self.typed(kind, each) for each in operands]
        if name == "cvt":
            formula = f"({_type(line.words[-2])}){values[0]}"
        elif name == "mad":
            formula = f"{values[0]} * {values[1]} + {self.raw(operands[2])}"
        elif name == "bfe":
            value, start, length = values
            formula = f"({_type(kind)[0]}64)((u64){value} << (64 - {start} - {length})) >> (64 - {length})"
        elif line.words[:2] == ["mul", "hi"]:
            formula = f"({'unsigned' * (kind[0] != 's')} __int128){values[0]} * {values[1]} >> {kind[1:]}"
        else:
            formula = _FORMULAS[line.words[1] if name == "setp" else name].format(*values)
        return f"{self.raw(out)} = {formula};"

    def _mov(self, line: Line) -> str:
        if len(line.operands) == 2:
            return self._computed(line)
        (first, second, third), half = map(self.raw, line.operands), int(line.words[-1][1:]) // 2
        if line.text.strip().startswith("{"):
            return f"u64 whole = {third}; {first} = whole; {second} = whole >> {half};"
        return f"{first} = (u{half}){second} | (u64)(u{half}){third} << {half};"

    def _ld(self, line: Line) -> str:
        *outs, address = line.operands
        loads = ", ".join(self.memory(line, address, index) for index in range(len(outs)))
        return f"u64 got[] = {{{loads}}};" + "".join(
            f" {self.raw(out)} = got[{index}];" for index, out in enumerate(outs)
        )

    def _st(self, line: Line) -> str:
        address, *values = line.operands
        return " ".join(
            f"{self.memory(line, address, index)} = {self.raw(each)};" for index, each in enumerate(values)
        )

    def _atom(self, line: Line) -> str:
        kind, (out, address, *operands) = _type(line.words[-1]), line.operands
        formula = next(_FORMULAS[word] for word in line.words if word in _FORMULAS)
        new, place = (
            formula.format("old", *(f"({kind}){self.raw(each)}" for each in operands)),
            self.memory(line, address),
        )
        return f"{kind} old = {place}; {place} = {new}; {self.raw(out)} = old;"

    def _red(self, line: Line) -> str:
        return self._atom(line._replace(operands=["_", *line.operands]))

    def _bra(self, line: Line) -> str:
        return f"goto {line.operands[0][1:]};"

    def _ret(self, line: Line) -> str:
        return "t->place = -1; return ENDED;"

    def _bar(self, line: Line) -> str:
        self.pauses += 1
        whom = "PROGRAM" if line.words[0].startswith("bar") and "warp" not in line.words else "WARP"
        return f"t->place = {self.pauses}; return MEETS_{whom}; case {self.pauses}:;"

    _barrier = _bar

    def _offered(self, line: Line) -> str:
        """Show a value to the warp, and wait for the others'. The statement goes on with the result."""
        offer = f"t->side ^= 1; t->exchange[t->side][t->index % WARP] = {self.raw(line.operands[1])};"
        return f"{offer} {self._bar(line)} {self.raw(line.operands[0])} ="

    def _shfl(self, line: Line) -> str:
        assert line.operands[3:] == ["0" if line.words[2] == "up" else "31", "-1"], (
            "a shuffle in part of a warp"
        )
        lane = _SOURCE_LANES[line.words[2]].format("t->index % WARP", f"{self.raw(line.operands[2])} % WARP")
        return f"{self._offered(line)} t->exchange[t->side][{lane}];"

    def _redux(self, line: Line) -> str:
        whole = f"if (~(u32){self.raw(line.operands[2])}) __builtin_trap();"
        return f"{whole} {self._offered(line)} REDUCE({_type(line.words[-1])}, {line.words[2].upper()});"


def _type(kind: str) -> str:
    return ("s" if kind[0] == "s" else "u") + kind[1:]
