from pathlib import Path

import pytest

from iono_casa import IonoError
from iono_casa.core.paths import as_list, expanded, input_files
from iono_casa.formats.products import products_of

AWKWARD = ["a,b", "a, b", "run[1]", "[x,y] (2)", "a]b[", "{a,b}", "é 'q'", "a,b,c,"]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))


def made(*names):
    for name in names:
        Path(name).parent.mkdir(exist_ok=True, parents=True)
        Path(name).touch()
    return [Path(name) for name in names]


def files(value):
    return input_files(as_list(value))


@pytest.mark.parametrize("word", AWKWARD)
def test_any_name_serves_as_a_file_a_prefix_and_a_pattern(word):
    stem = f"{word}/{word}"
    one, two = made(f"{stem}-t0001-image.fits", f"{stem}-t0002-image.fits")
    made("run1/run1-t0001-image.fits")  # what the brackets would match as a set
    for value in (f"{stem}-*.fits", f"{word}/*", f"{one},{two}", [one, str(two)], f"{one}, {two}"):
        assert files(value) == [one, two]
    assert files(f"{stem}-t000[23]-image.fits") == [two]
    assert files(f"~/{one}") == [one.absolute()]
    assert [products_of(Path(name)) for name in as_list(stem)] == [[one, two]]
    with pytest.raises(IonoError) as refusal:
        files(f"{word}/gone.fits")
    assert str(refusal.value).startswith(f"{word}/gone.fits: no such")


def test_patterns():
    a, b, _, deep, _ = made("a1.fits", "a2.fits", "a1.iono.fits", "d/e/a3.fits", ".a4.fits")
    assert files("*.fits") == files("a[12].fits") == files("a1.f*,a2.f*") == [a, b]
    assert files("**/a?.fits") == [a, b, deep]
    assert files("*.iono.fits") == [Path("a1.iono.fits")]


def test_words_that_are_no_files_stay_words():
    assert as_list("nvss, tgss,") == ["nvss", "tgss"]
    assert as_list("") == as_list(" ") == []
    assert expanded(as_list("tec=20,x*")) == ["tec=20", "x*"]
    assert len(as_list(",".join(["x" * 300] * 50))) == 50
