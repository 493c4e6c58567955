"""The colours and emphasis that a pandas Styler gives to a table's cells."""

import re

from matplotlib.colors import to_hex

from riskset.data.errors import DataError

_RULE = re.compile(r"([^{}]+)\{([^{}]*)\}")
_CHOICES = {
    "font-weight": ("bold", "normal"),
    "font-style": ("italic", "normal"),
    "text-align": ("left", "center", "right"),
}


def styles_by_id(sheet: str) -> dict[str, dict[str, str]]:
    """The properties that a style sheet gives to each cell."""
    styles: dict[str, dict[str, str]] = {}
    for selectors, declarations in _RULE.findall(sheet):
        for selector in map(str.strip, selectors.split(",")):
            if selector.startswith(".dataframe"):
                continue  # pandas aligns every table so, and the editions have their own way
            if not re.fullmatch(r"#[\w-]+", selector):
                raise DataError(f"The editions can style single cells only, and not {selector!r}")
            styles.setdefault(selector[1:], {}).update(properties(declarations))
    return styles


def properties(declarations: str) -> dict[str, str]:
    """The properties in a piece of CSS, with each colour in hexadecimal."""
    found = {}
    for declaration in filter(str.strip, declarations.split(";")):
        name, _, value = map(str.strip, declaration.lower().partition(":"))
        if name in ("color", "background-color"):
            found[name] = _colour(value)
        elif value in _CHOICES.get(name, ()):
            found[name] = value
        else:
            raise DataError(f"The editions cannot print the style {declaration.strip()!r}")
    return found


def _colour(value: str) -> str:
    try:
        return to_hex(value)
    except ValueError:
        raise DataError(f"The editions need a name or #rrggbb for the colour {value!r}") from None
