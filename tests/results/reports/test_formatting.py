from torchhgp.results.reports.formatting import number, percent, quantity


def test_only_a_part_exactly_at_its_limit_reads_100_percent():
    assert [percent(count, 4096) for count in (4095, 4096, 4097)] == ["99%", "100%", "101%"]


def test_numbers_keep_their_digits_at_any_scale():
    values = (0, 1e-30, 0.25, 8650, 1923.4567, 4_059_835.2, 1e30)
    assert [number(value) for value in values] == [
        "0",
        "1e-30",
        "0.25",
        "8,650",
        "1,923.46",
        "4,059,835",
        "1e+30",
    ]


def test_times_have_three_digits_and_a_prefix():
    values = 0, 17.14e-6, 999.9e-9, 2.5, 1e-15
    assert [quantity(each, "s") for each in values] == ["0 s", "17.1 us", "1 us", "2.5 s", "1e-15 s"]
