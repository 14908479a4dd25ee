"""Names in any script: a figure falls back on installed fonts for the characters that its own lacks."""

import contextlib
import functools
import warnings

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def make_legible(figure: Figure) -> None:
    """Or warn, once for the whole figure."""
    texts = figure.findobj(Text)
    written = {each for text in texts for each in text.get_text() if each.isprintable() and not each.isascii()}
    if not written:
        return
    missing = written - _covered(font_manager.findfont(texts[0].get_fontproperties()), written)
    families, missing = _fallbacks(frozenset(missing))
    for text in texts if families else ():
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if missing:
        warnings.warn(
            f"No installed font has {' '.join(sorted(missing)[:8])}, so the figure shows boxes there. For Chinese, "
            "Japanese and Korean install Noto Sans CJK (fonts-noto-cjk on Debian); Noto has other scripts too.",
            stacklevel=2,
        )


@functools.lru_cache(maxsize=16)
def _fallbacks(characters: frozenset[str]) -> tuple[list[str], set[str]]:
    """With what they still lack. Matplotlib's own list of fonts misses those installed since it was made."""
    families, missing = [], set(characters)
    paths = font_manager.findSystemFonts() if missing else []
    for path in sorted(paths, key=lambda path: ("sans" not in path.lower(), "regular" not in path.lower(), path)):
        if "lastresort" not in path.lower().replace(" ", "") and (covered := _covered(path, missing)):
            with contextlib.suppress(RuntimeError, NotImplementedError):  # Matplotlib takes no fonts of bitmaps
                font_manager.fontManager.addfont(path)
                families.append(FT2Font(path).family_name)
                missing -= covered
        if not missing:
            break
    return families, missing


def _covered(path: str, characters: set[str]) -> set[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return set()
    return {each for each in characters if font.get_char_index(ord(each))}
