from matplotlib.font_manager import FontProperties, findfont, get_font

from gnssmet.display.lettering import font_families, text_path, warn_of_missing_letters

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
