import numpy as np
import pytest
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.path import Path
from matplotlib.textpath import TextPath

from gnssmet.display.lettering import font_families, outline, text_path, warn_of_missing_letters

# Matplotlib's own font lacks this letter, but its STIX fonts have it.
SCRIPT_A = "\N{MATHEMATICAL SCRIPT CAPITAL A}"
NO_LETTER = "\U0003fff0"


def test_a_letter_that_the_font_lacks_comes_from_another():
    assert font_families(["Győr", "Пулково"]) == ["sans-serif"]
    _, other = font_families([SCRIPT_A])
    assert ord(SCRIPT_A) in get_font(findfont(FontProperties(family=[other]))).get_charmap()


def test_one_warning_names_what_no_font_can_show(notices):
    warn_of_missing_letters(["Győr", SCRIPT_A, f"A{NO_LETTER}", f"B{NO_LETTER}"])
    (notice,) = notices
    assert f"letters of A{NO_LETTER}, B{NO_LETTER}, so" in notice.message


def test_a_name_is_never_taken_for_a_formula():
    assert text_path(r"$\x^$", 10, "normal").get_extents().width > 25


@pytest.mark.parametrize("text", ["−17.5", "2024-12-31 23:30–24:00 UTC", "AVATAR", "חיפה 1"])
def test_letters_that_are_put_together_stand_as_in_one_text(text):
    whole, joined = TextPath((0, 0), text, 10), outline(text, 10)
    np.testing.assert_array_equal(joined.codes, whole.codes)
    drawn = whole.codes != Path.CLOSEPOLY
    np.testing.assert_allclose(joined.vertices[drawn], whole.vertices[drawn], atol=0.25)


def test_letters_without_a_shape_draw_nothing():
    assert not text_path("\N{ZERO WIDTH SPACE}", 10).vertices.any()
