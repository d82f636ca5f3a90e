"""DejaVu Sans cut down to the letters that figures usually hold.

A PDF embeds only the glyphs that it uses. To pick them from the whole font takes 0.2 s for each figure, and
from this one 0.03 s. Any other letter still comes from the whole font.
"""

import atexit
import functools
import shutil
import tempfile
from pathlib import Path

import matplotlib
from fontTools import subset
from fontTools.ttLib import TTFont
from matplotlib.font_manager import fontManager

_FAMILY = "msfilter Sans"
_LETTERS = "".join(map(chr, range(32, 127))) + "\N{NO-BREAK SPACE}±×−∞…εμ⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_FAMILY_NAMES = (1, 4, 16)  # entries of the font's table of names


@functools.cache
def small_font() -> str:
    """Makes the font known to Matplotlib, and gives its family's name."""
    with TTFont(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf")) as font:
        options = subset.Options(legacy_kern=True, name_IDs=["*"], notdef_outline=True)
        options.drop_tables += ["GPOS", "GSUB", "GDEF", "MATH", "FFTM"]
        subsetter = subset.Subsetter(options)
        subsetter.populate(text=_LETTERS)
        subsetter.subset(font)
        for record in font["name"].names:
            if record.nameID in _FAMILY_NAMES:
                record.string = _FAMILY
        folder = tempfile.mkdtemp(prefix="msfilter-font-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        font.save(path := Path(folder, "font.ttf"))
    fontManager.addfont(path)
    return _FAMILY
