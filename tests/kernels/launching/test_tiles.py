"""The tile that a launch takes for rows of a given number and length."""

from torchhgp.kernels.launching import sizes


def test_tiles_suit_the_rows_and_keep_the_grid_within_its_limit():
    assert sizes.compiled_tile(10**6, 4).rows > 1 == sizes.compiled_tile(100, 4).rows
    assert sizes.felt_length(100, 5000) == 5000 > 100 * sizes.felt_length(10**6, 5000)
    assert sizes.compiled_tile(10**6, 200).warps == 1 < sizes.compiled_tile(100, 200).warps
    assert sizes.compiled_tile(10**6, 5000).warps > 1
    for length in (None, 1, 100, 10**4):
        assert 2**33 // sizes.compiled_tile(2**33, length).rows < 2**31
