"""Reading the PTX of one Triton kernel."""

import re
from typing import NamedTuple

_IGNORED = r"//.*|\.loc\b.*|\.(reg|pragma)\b[^;]*;"  # comments, source positions and declarations
_STATEMENT = r"(\$\w+):|(?:@(!?%\w+)\s+)?(?<![\w.%$])([a-z][\w.]*)\b([^;\n]*);"
_OPERAND = r"\[[^\]]*\]|[^\s,{}]+"


class Statement(NamedTuple):
    """A label, or an instruction such as `@%p1 ld.global.b64 %rd1, [%rd2 + 8]`."""

    label: str  # empty for an instruction
    guard: str  # "%p1", "!%p1", or empty
    words: list[str]  # ["ld", "global", "b64"]; the last is the type that the instruction works in
    operands: list[str]  # ["%rd1", "[%rd2 + 8]"]
    operand_text: str  # with any braces, which `operands` leaves out


def statements_of(ptx: str) -> list[Statement]:
    body = ptx[ptx.index(".reqntid") : ptx.index("$L__func_end0")]
    return [
        Statement(label, guard, name.split("."), re.findall(_OPERAND, text), text)
        for label, guard, name, text in re.findall(_STATEMENT, re.sub(_IGNORED, "", body))
    ]


def base_and_offset(address: str) -> tuple[str, int]:
    """The parts of an operand such as `[%rd2 + 8]`."""
    base, _, offset = address.strip("[]").replace(" ", "").partition("+")
    return base, int(offset or 0)
