import base64
import io
import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest

from tests.scoring.layers import dense_layers
from torchhgp import Constraints, Hypergraph, InputError, evaluate
from torchhgp.graph.bundles import Population
from torchhgp.results.reports.markup import picture

HOSTILE = "<script>alert(1)</script>\"'><img src=x onerror=alert(1)>&amp;"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(html)
        self.text = "|".join(self.texts)

    def handle_starttag(self, name, attributes):
        self.tags.add(name)
        self.sources += [value for key, value in attributes if key in ("src", "href") or key.startswith("on")]

    def handle_data(self, text):
        self.texts.append(text)


def report_of(result, folder, **options):
    result.report(folder / "report.html", **options)
    return (folder / "report.html").read_text("utf-8")


def layered(num_parts, name="conv"):
    graph = dense_layers({"input": (1, 4, 4), name: (4, 30, 30), "out": (4,)})
    return evaluate(graph, np.arange(graph.num_nodes) * num_parts // graph.num_nodes, "loihi1")


@pytest.mark.parametrize("num_parts", [10, 2500])
def test_the_page_has_every_section_is_small_and_loads_nothing(num_parts, tmp_path):
    html = report_of(layered(num_parts), tmp_path)
    page = Page(html)
    for words in (
        "Gain over",
        "How full",
        "Cores over each conv",
        "Which layers",
        "Core-to-core",
        "loihi1 chip",
    ):
        assert words in page.text
    assert page.sources and all(source.startswith("data:image/png") for source in page.sources)
    assert not re.search(r"https?:|url\(|@import", html)
    assert len(html) < 300_000


@pytest.mark.parametrize("num_parts", [10, 2500])
def test_names_stay_text(num_parts, tmp_path):
    page = Page(report_of(layered(num_parts, HOSTILE), tmp_path, title=HOSTILE + "\udc80"))
    assert "script" not in page.tags
    assert all(source.startswith("data:image/png") for source in page.sources)
    assert page.texts.count(HOSTILE) == 3  # over its map, beside its costs, and beside its cores


def test_the_gain_is_against_filling_cores_in_order(tmp_path):
    graph = Hypergraph.from_edges([(0, 2), (1, 3), (0, 1)], weights=[4, 3, 1])
    page = Page(report_of(evaluate(graph, [0, 1, 0, 1], Constraints(2)), tmp_path))
    assert "Connectivity|this mapping|1|in order|7|" in page.text
    assert "−86%|7× less traffic" in page.text


@pytest.mark.parametrize(
    ("edges", "weights", "parts", "limits", "words"),
    [
        ([], None, [], "loihi1", "0 neurons"),
        ([(0, 0)], None, [0], Constraints(), "No packet leaves"),
        ([(0, 1)], [0], [0, 1], "small", "No packet leaves"),
        ([(0, 1)], None, [0, 1], "paicore", "worse"),
        ([(0, 1), (1, 0)], [1e-30, 1e30], [0, 1], Constraints(1), "1e+30"),
        ([(0, 1)], None, [0, 0], Constraints(1), "part 0 has size 2, and max_size is 1"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_degenerate_results_have_a_page(edges, weights, parts, limits, words, tmp_path):
    result = evaluate(Hypergraph.from_edges(edges, weights=weights), parts, limits)
    assert words in Page(report_of(result, tmp_path)).text


def test_inputs_from_off_the_chip_are_drawn_on_no_core(tmp_path):
    bundles = Hypergraph.from_edges([([], [4, 5])], node_sizes=[0, 0, 0, 0, 1, 1]).bundles
    graph = Hypergraph(bundles, {"retina": Population(0, 4, (1, 2, 2)), "cortex": Population(4, 6, (2,))})
    text = Page(report_of(evaluate(graph, [0, 0, 0, 0, 0, 1]), tmp_path)).text
    assert "cortex" in text
    assert "retina" not in text


def test_the_page_needs_no_matplotlib(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "PIL", None)
    assert "Core-to-core" in report_of(layered(100), tmp_path)


def test_a_bad_path_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        layered(4).report(tmp_path / "absent" / "report.html")


def test_an_imaging_library_reads_our_pictures_back():
    pixels = np.random.default_rng(0).integers(256, size=(5, 7, 3), dtype=np.uint8)
    encoded = Page(picture(pixels, "", "map")).sources[0].partition(",")[2]
    image = pytest.importorskip("PIL.Image").open(io.BytesIO(base64.b64decode(encoded)))
    assert np.array_equal(image, pixels)


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_a_browser_decodes_every_picture_and_fits_the_page_to_the_window(tmp_path):
    probe = """<script>onload = () => document.title = [
        [...document.images].filter(image => image.naturalWidth).length,
        document.documentElement.scrollWidth <= innerWidth]</script>"""
    html = report_of(layered(2500, "long name " * 30), tmp_path)
    (tmp_path / "probe.html").write_text(html.replace("</body>", f"{probe}</body>"), "utf-8")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-sync",
        "--dump-dom",
    ]
    flags += [
        "--disable-background-networking",
        "--disable-component-update",
        f"--user-data-dir={tmp_path}/user",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = ["chromium", *flags, (tmp_path / "probe.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    assert f"<title>{len(Page(html).sources)},true</title>" in shown
