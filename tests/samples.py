"""For writing small chapters and paper files in tests."""

FRONT_MATTER = """\
---
jupytext:
  text_representation: {extension: .md, format_name: myst}
kernelspec: {name: python3, display_name: Python 3, language: python}
---
"""


def replaced(text, changes):
    """`text` after each (old, new) of `changes`. An old text that is absent fails the test."""
    for old, new in changes:
        assert old in text, f"{old!r} is not in the sample"
        text = text.replace(old, new)
    return text
