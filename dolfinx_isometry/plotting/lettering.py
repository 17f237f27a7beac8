"""Fits a user's own words, such as the names of groups, to the fonts and the page."""

from contextlib import suppress
from functools import cache

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.text import Text

# A longer entry in a legend would leave no room for the picture.
_LONGEST_ENTRY = 48


def make_legible(figure: Figure) -> None:
    """Give each letter a font that has it, or else spell it as in TOML, such as \\u5c71."""
    for text in figure.findobj(Text):
        words, font = text.get_text(), get_font(findfont(text.get_fontproperties()))
        for letter in dict.fromkeys(words.replace("\n", "")):
            if font.get_char_index(code := ord(letter)):
                continue
            if not (family := _family_with(code)):
                words = words.replace(
                    letter, f"\\u{code:04x}" if code < 1 << 16 else f"\\U{code:08x}"
                )
            elif family not in text.get_fontfamily():
                text.set_fontfamily([*text.get_fontfamily(), family])
        text.set_text(words)
    for text in (text for legend in figure.legends for text in legend.get_texts()):
        if len(words := text.get_text()) > _LONGEST_ENTRY:
            text.set_text(words[: _LONGEST_ENTRY - 3] + "...")


@cache
def _family_with(code: int) -> str | None:
    """An installed font that has this letter."""
    regular = {e.name for e in fontManager.ttflist if e.style == "normal" and e.weight == 400}
    # The Last Resort font has a box for every letter.
    for family in sorted(name for name in regular if "Last" not in name):
        with suppress(OSError, RuntimeError, ValueError):
            path = findfont(FontProperties(family=[family]), fallback_to_default=False)
            if get_font(path).get_char_index(code):
                return family
    return None
