"""Odd paths, odd cards and other runs: nothing is lost, and a refusal names the user's file."""

import threading

import numpy as np
import pytest
import sky_images as sky
from astropy.io import fits
from casacore.images import image as casacore_image

from iono_casa import IonoError
from iono_casa.apply.images import single as applying
from iono_casa.formats.images import casa_write, open_image
from iono_casa.tasks import ionoapply

MODES = pytest.mark.parametrize("mode", ["header", "warp"])


@pytest.mark.parametrize("odd", ["data (copy)", "run[1], b", 'it\'s "é" {a}*'])
@pytest.mark.parametrize("old", ["fits", "image"])
@pytest.mark.parametrize("new", ["fits", "image"])
def test_any_path_serves_for_either_format(tmp_path, odd, old, new):
    image, solution, true = sky.field(tmp_path)
    sky.to_casa(image, tmp_path / "sky.image")
    (folder := tmp_path / odd).mkdir()
    source = (tmp_path / f"sky.{old}").rename(folder / f"{odd}.{old}")
    ionoapply(source, solution, target := folder / f"{odd} 2.{new}", "warp")
    assert set(folder.iterdir()) == {source, target}
    moved = target.rename(tmp_path / f"moved.{new}")
    data, cards = sky.from_casa(moved) if new == "image" else fits.getdata(moved, header=True)
    assert sky.errors_arcsec(data.squeeze(), cards, true)[0].max() < 0.1
    if new == "image":
        np.testing.assert_array_equal(casacore_image(str(moved)).getmask(), np.isnan(data))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"CTYPE1": "RA---GLS", "CTYPE2": "DEC--GLS"}, "GLS"),
        ({"CTYPE3": "FELO-HEL", "CRVAL3": 0.0, "CDELT3": 3e7, "RESTFREQ": 74e6}, "frequencies"),
    ],
)
def test_a_conversion_that_would_spoil_the_image_is_refused_by_cause(tmp_path, changes, cause):
    image, solution, _ = sky.field(tmp_path, cards=sky.header(**changes))
    sky.write(image, np.ones((1, 3, sky.NY, sky.NX), np.float32), sky.header(**changes))
    with pytest.raises(IonoError, match=f"^{image}: cannot be turned into .*{cause}") as refusal:
        ionoapply(image, solution, tmp_path / "new.image")
    assert "partial" not in str(refusal.value)
    assert set(tmp_path.iterdir()) == {image, solution}


def test_a_failure_in_the_copy_names_the_output(tmp_path, monkeypatch):
    image, solution, _ = sky.field(tmp_path)
    source = sky.to_casa(image, tmp_path / "sky.image")

    def fail(arrays):
        raise RuntimeError("no space left")

    real = casa_write.write_edited

    def write_and_fail(*arguments):
        monkeypatch.setattr(casa_write, "flattened", fail)
        real(*arguments)

    monkeypatch.setattr(casa_write, "write_edited", write_and_fail)
    with pytest.raises(IonoError, match=f"^{tmp_path}/new.image: .*no space"):
        ionoapply(source, solution, tmp_path / "new.image")


@MODES
def test_cards_and_units_that_break_the_standard_keep_their_bytes(tmp_path, mode):
    image, solution, _ = sky.field(tmp_path)
    odd = [b"HISTORY by Andr\xe9", b"gain    = 1.5e-3", b"OBSERVER= 'no end", b"NOVALUE ="]
    odd = [card.ljust(80) for card in odd]
    cards = sky.header(**{f"SPARE{i}": i for i in range(len(odd))})
    other = fits.ImageHDU(np.arange(720, dtype=np.int32), name="OTHER")
    whole = sky.write(image, sky.draw(*sky.spots()), cards, other).read_bytes()
    for i, card in enumerate(odd):
        whole = whole.replace(cards.cards[f"SPARE{i}"].image.encode(), card)
    image.write_bytes(whole)
    ionoapply(image, solution, mode=mode, inplace=True)
    assert b"".join(odd) in image.read_bytes()
    assert image.read_bytes()[-5760:] == whole[-5760:]


def test_blanks_are_masked_beside_a_mask_folder_that_is_no_mask(tmp_path):
    image, solution, _ = sky.field(tmp_path, shift=(2.3 * sky.PIXEL, 0))
    casacore_image(str(image)).saveas(str(tmp_path / "sky.image"), copymask=False)
    (tmp_path / "sky.image" / "mask0").mkdir()
    output = ionoapply(tmp_path / "sky.image", solution, mode="warp")["outfile"]
    masked = casacore_image(output).getmask()
    assert masked[..., :2].all()
    assert not masked[..., 2:].any()


def test_a_mask_that_is_not_in_use_is_kept_beside_the_new_one(tmp_path):
    from casacore.tables import table

    image, solution, _ = sky.field(tmp_path, shift=(2.3 * sky.PIXEL, 0))
    casacore_image(str(image)).saveas(path := str(tmp_path / "sky.image"), copymask=False)
    casacore_image(path).putmask(np.ones((1, 1, 20, 30), bool))
    with table(path, readonly=False, ack=False) as old:
        old.putkeyword("Image_defaultmask", "")
    output = ionoapply(path, solution, mode="warp")["outfile"]
    assert casacore_image(output).getmask()[0, 0, 10].sum() == 2
    with table(output, readonly=False, ack=False) as new:
        assert list(new.getkeyword("masks")) == ["mask0", "mask1"]
        assert new.getkeyword("masks.mask0.mask") == f"Table: {output}/mask0"
        new.putkeyword("Image_defaultmask", "mask0")
    assert casacore_image(output).getmask()[0, 0, 10].sum() == 32


@pytest.mark.parametrize("names", [["sky.fits"], ["sky.fits", "twin.fits"]], ids=["one", "set"])
def test_two_runs_in_place_are_both_in_the_image(tmp_path, monkeypatch, names):
    image, first, _ = sky.field(tmp_path)
    (tmp_path / "twin.fits").write_bytes(image.read_bytes())
    second = sky.Screen.over(sky.header(), shift=(5, 5)).solution(tmp_path / "second.fits")
    paths, plan = [tmp_path / name for name in names], applying.ImagePlan
    other = threading.Thread(target=lambda: ionoapply(paths, second, inplace=True))

    def start_the_other_run(*arguments):
        if other.ident is None:
            other.start()
            other.join(0.5)  # without a lock, it would finish here and then be overwritten
        return plan(*arguments)

    monkeypatch.setattr(applying, "ImagePlan", start_the_other_run)
    ionoapply(paths, first, inplace=True)
    other.join()
    for path in paths:
        with open_image(path) as corrected:
            assert len(applying.corrections_in(corrected)) == 2
