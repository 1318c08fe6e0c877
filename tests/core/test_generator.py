import numpy as np
import pytest
from scipy import stats

from covarisk.core.generator import ChunkRandom

COUNT = 2**24


@pytest.fixture(scope="module")
def normals():
    return ChunkRandom(0x1234_5678_9ABC_DEF0, 3).normals(1, COUNT)


def test_philox_gives_the_published_words():
    """The known answer of Random123 for philox4x32 with 7 rounds, a zero key and a zero counter."""
    words = ChunkRandom(0, 0).uniforms(0, 4) * 2**32
    assert [int(word) for word in words] == [0x5F6FB709, 0x0D893F64, 0x4F121F81, 0x4F730A48]


@pytest.mark.parametrize("level", [0, 1, 2, 3, 4, 4.5])
@pytest.mark.parametrize("side", [1, -1])
def test_normal_tails(normals, level, side):
    chance = stats.norm.sf(level)
    assert np.count_nonzero(side * normals > level) == pytest.approx(
        COUNT * chance, abs=4 * np.sqrt(COUNT * chance * (1 - chance))
    )


def test_polynomials_match_exact_box_muller():
    random = ChunkRandom(5, 6)
    words = (random.uniforms(7, 4, 100_000) * 2**32).astype(np.uint32)
    exponential = -np.log(((words[0] >> 1) + 0.5) / 2**31)
    angle = 2 * np.pi * words[1].view(np.int32) / 2**32
    np.testing.assert_allclose(random.exponentials(7, 4, 100_000)[0], exponential, atol=2e-6)
    exact = np.sqrt(2 * exponential) * np.array([np.cos(angle), np.sin(angle)])
    np.testing.assert_allclose(random.normals(7, 4, 100_000)[:2], exact, atol=5e-5)


def test_streams_are_uncorrelated():
    streams = [
        ChunkRandom(key, chunk).normals(lane, 4, 50_000)
        for key in (1, 2)
        for chunk in (0, 1)
        for lane in (0, 1)
    ]
    rows = np.concatenate(streams)
    for values in rows, rows**2:
        assert np.abs(np.corrcoef(values) - np.eye(len(rows))).max() < 4.5 / np.sqrt(50_000)
