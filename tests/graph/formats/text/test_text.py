import codecs
import gzip

import pytest

from tests.graph.formats.graphs import assert_same, load_bytes
from torchhgp import InputError
from torchhgp.graph.formats import streams

SAMPLES = {
    ".hgr": "% réseau\n2 3 1\n4 1 2\n5 3\n",
    ".csv": "# réseau\npre,post,rate\n0,1,0.5\n2,1,2\n",
    ".tsv": "# réseau\na\tb\nc\tb\n",
}
SAVES = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with a mark": lambda text: text.encode("utf-16"),
    "big-endian utf-16 with a mark": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16": lambda text: text.encode("utf-16-le"),
    "big-endian utf-16": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "cp437": lambda text: text.replace("é", "ü").encode("cp437"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "trailing spaces": lambda text: text.replace("\n", " \u00a0\t\n").encode(),
    "blank lines": lambda text: text.replace("\n", "\n \n").encode(),
    "no final newline": lambda text: text.strip().encode(),
    "dos end mark": lambda text: text.encode() + b"\x1a",
    "gzip in two members": lambda text: gzip.compress(text[:15].encode()) + gzip.compress(text[15:].encode()),
}


@pytest.mark.parametrize("extension", SAMPLES)
@pytest.mark.parametrize("save", SAVES)
@pytest.mark.filterwarnings("error")
def test_any_way_of_saving_text_gives_the_clean_graph(tmp_path, extension, save):
    clean = load_bytes(tmp_path, "clean" + extension, SAMPLES[extension])
    name = "NET" + extension.upper() + ".GZ" * ("gzip" in save)
    graph = load_bytes(tmp_path, name, SAVES[save](SAMPLES[extension]))
    assert_same(graph, clean)
    assert graph.node_names == clean.node_names and graph.num_edges == 2


def test_names_in_an_unnamed_code_page_come_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="cp1252.*--encoding"):
        assert load_bytes(tmp_path, "net.csv", "é,ü\n".encode("cp1252") + "ü,é\n".encode()).node_names == (
            "é",
            "ü",
        )


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis"])
@pytest.mark.filterwarnings("error")
def test_a_named_code_page_spells_names_right(tmp_path, encoding):
    assert load_bytes(tmp_path, "net.csv", "ж,я\n".encode(encoding), encoding=encoding).node_names == (
        "ж",
        "я",
    )


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (b"0,1\n" * 9 + b"\0", {}, "byte 36: .* binary"),
        (b"PK\3\4\x14\0\0\0" + b"x" * 40, {}, "workbook"),
        ("0,1\n".encode("utf-16")[:-1], {}, "not utf-16 text"),
        (b"\xe9,b\n", {"encoding": "utf-8"}, "byte 0: this is not utf-8"),
        (b"0,1\n", {"encoding": "klingon"}, "'klingon' is not a text encoding"),
        (gzip.compress(b"0,1\n" * 99, mtime=0)[:-9], {}, "truncated gzip"),
    ],
)
def test_bytes_that_are_no_text_are_refused_with_the_cause(tmp_path, data, options, message):
    with pytest.raises(InputError, match=message):
        load_bytes(tmp_path, "net.csv", data, **options)


@pytest.mark.parametrize(("name", "head"), [("net.hgr.gz", b""), ("net.snn.gz", b"\1\0\0\0\0\0\1\0")])
def test_a_file_that_expands_past_the_limit_is_refused(tmp_path, monkeypatch, name, head):
    monkeypatch.setattr(streams, "FREE_EXPANSION_BYTES", 1000)
    with pytest.raises(InputError, match=r"expands from .* gunzip"):
        load_bytes(tmp_path, name, gzip.compress(head + bytes(12 << 16)))
