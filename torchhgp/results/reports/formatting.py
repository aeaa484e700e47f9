"""Numbers and tables as plain text. Nothing here imports torch, so `torchhgp chips` can use it."""

from collections.abc import Collection, Sequence

from torchhgp.hardware.chips import Mesh
from torchhgp.hardware.constraints import Constraints, figure


def number(value: float) -> str:
    """About six digits, with thousands separators and no needless decimals."""
    if not 1e-4 <= value < 1e15:
        return f"{value:.6g}"
    return f"{value:,.0f}" if value >= 1e5 else f"{value:,.6g}"


def count_text(count: float) -> str:
    """An integer with all its digits, or a float as `number` gives it."""
    return number(count) if isinstance(count, float) else f"{count:,}"


def quantity(value: float, unit: str, micro: str = "u") -> str:
    """Three digits with an SI prefix, such as "17.1 us". The default `micro` suits any terminal."""
    rounded = float(f"{value:.3g}")
    for size, prefix in ((1, ""), (1e-3, "m"), (1e-6, micro), (1e-9, "n"), (1e-12, "p")):
        if size <= rounded < 1000 * size:
            return f"{rounded / size:.3g} {prefix}{unit}"
    return f"{rounded:g} {unit}"


def plural(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def percent(count: float, whole: float) -> str:
    """A share that reads 100% only when it is exactly the whole."""
    rounded = round(100 * count / whole)
    if rounded == 100 and count != whole:
        rounded += 1 if count > whole else -1
    return f"{rounded:,}%"


def shape_text(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape)) or "1"


def printable(name: str) -> str:
    """A name from a file, with its control characters spelt out so that no terminal obeys them."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in name)


def free_name(name: str, taken: Collection[str]) -> str:
    """`name`, with underscores after it until it is not `taken`."""
    while name in taken:
        name += "_"
    return name


def mesh_text(mesh: Mesh) -> str:
    """Such as "2x1 chips of 8x4 tiles of 4 cores"."""
    tiles = f"tiles of {mesh.cores_per_tile} cores" if mesh.cores_per_tile > 1 else "cores"
    chip = f"{mesh.width}x{mesh.height} {tiles}"
    return chip if mesh.chips == (1, 1) else f"{shape_text(mesh.chips)} chips of {chip}"


def limits_text(constraints: Constraints) -> str:
    limits = ", ".join(f"{name} {figure(value)}" for name, value in constraints.limits().items()) or "none"
    for name, value in constraints.settings().items():
        limits += f", {name}" if value is True else f", {name} {value}"
    return f"{limits} ({constraints.chip.name})" if constraints.chip else limits


def chip_caveats(constraints: Constraints) -> str:
    """What a chip's limits were checked against and leave out, or nothing if the chip does not say."""
    chip = constraints.chip
    if chip is None:
        return ""
    sentences = []
    if chip.checked_against:
        sentences.append(f"The limits of {chip.name} were checked against {chip.checked_against}.")
    if chip.leaves_out:
        subject = "They" if sentences else f"The limits of {chip.name}"
        sentences.append(f"{subject} do not count {chip.leaves_out}.")
    return " ".join(sentences)


def chip_noun(constraints: Constraints, mesh: Mesh | None) -> str:
    """Such as "loihi1 chip", unless the parts are on a `mesh` of another size."""
    chip = constraints.chip
    return f"{chip.name} chip" if chip and (mesh is None or mesh.cores_per_chip == chip.cores) else "chip"


def chips_text(constraints: Constraints, num_parts: int) -> str | None:
    """Such as "2 loihi1 chips of 128 cores", or `None` without a chip of known size."""
    chip = constraints.chip
    count = constraints.chips_for(num_parts)
    if chip is None or count is None:
        return None
    return f"{plural(count, f'{chip.name} chip')} of {chip.cores:,} cores"


def text_table(rows: Sequence[Sequence[str]], left: Collection[int] = (0,)) -> str:
    """Rows in columns, which are aligned to the right unless `left` lists them."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligns = [str.ljust if column in left else str.rjust for column in range(len(widths))]
    lines = []
    for row in rows:
        cells = (align(cell, width) for align, cell, width in zip(aligns, row, widths, strict=True))
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)
