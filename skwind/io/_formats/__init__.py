"""The table of annotation formats. To add one, write its module and name it here."""

from skwind.io._formats import (
    audacity,
    avianz,
    dcase,
    kaleidoscope,
    plain,
    raven,
    sonic_visualiser,
    warbler,
)

# A file is read by the first that recognises it, so the particular come before the general.
_MODULES = (avianz, sonic_visualiser, kaleidoscope, warbler, dcase, raven, plain, audacity)
FORMATS = {module.FORMAT.name: module.FORMAT for module in _MODULES}
SUFFIXES = frozenset(suffix for format in FORMATS.values() for suffix in format.suffixes)
