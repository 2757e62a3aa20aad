"""The currency of prices, and the amount of energy that they are for."""

import re

from evgym.data import vocabulary
from evgym.data.reading import Reading
from evgym.data.tables.quantities import unit_in
from evgym.data.tables.table import Column

PER_KWH = {"kWh": 1.0, "MWh": 1e-3, "ct/kWh": 1e-2}

# Roughly how many make a euro. These only tell a kWh from a MWh, and never convert a price.
_SIZES = {
    **dict.fromkeys(("EUR", "USD", "GBP", "CHF"), 1),
    **dict.fromkeys(("AUD", "CAD", "NZD", "SGD", "BGN", "BAM"), 1.7),
    **dict.fromkeys(("PLN", "RON", "BRL", "ILS", "MYR"), 5),
    **dict.fromkeys(("kr", "NOK", "SEK", "DKK", "HRK", "CNY", "HKD"), 9),
    **dict.fromkeys(("CZK", "MXN", "ZAR", "TRY", "UAH", "TWD", "THB"), 25),
    **dict.fromkeys(("INR", "JPY", "ISK", "RSD", "RUB", "PHP", "MKD"), 100),
    **{"HUF": 400, "CLP": 1000, "KRW": 1400, "COP": 4500},
}
# Narrower than the factor of 1,000 between the units, so at most one fits.
_USUAL_EUROS_A_KWH = (0.002, 1.0)
_MOST_CENTS_A_KWH = 45
_SIGNS = {"€": "EUR", "euro": "EUR", "euros": "EUR", "eurocent": "EUR", "£": "GBP", "pence": "GBP"}
_SIGNS |= {"zl": "PLN", "kc": "CZK", "yen": "JPY", "$": "USD", "dollars": "USD"}
_SIGNS |= {"ore": "kr", "oere": "kr", "kroner": "kr", "kronor": "kr", "snt": "EUR"}
_SIGNS |= {"pounds": "GBP", "sterling": "GBP", "dollar": "USD", "zloty": "PLN", "forint": "HUF"}
_SIGNS |= {"francs": "CHF", "franken": "CHF", "rappen": "CHF", "rupees": "INR", "krone": "kr"}
# These are currencies only where a unit would stand: Kr.sand is a town, and GR a country.
_SHORT_SIGNS = {"kr": "kr", "p": "GBP", "rp": "CHF", "gr": "PLN", "ft": "HUF", "lei": "RON"}
_SHORT_SIGNS |= {
    "rs": "INR",
    "fr": "CHF",
    "r": "ZAR",
    "tl": "TRY",
    "lv": "BGN",
    "kn": "HRK",
    "rmb": "CNY",
    "yuan": "CNY",
}
_SYMBOLS = {
    ord(symbol): f" {code} "
    for symbols, code in [
        *(("¥円", "JPY"), ("元", "CNY"), ("₹", "INR"), ("₺", "TRY"), ("₩원", "KRW"), ("₽", "RUB")),
        *(("₴", "UAH"), ("₪", "ILS"), ("฿", "THB"), ("₱", "PHP")),
    ]
    for symbol in symbols
}
_DOLLARS = {"a": "AUD", "au": "AUD", "c": "CAD", "ca": "CAD", "nz": "NZD", "s": "SGD", "r": "BRL"}
_SHARING_A_SIGN = {"kr": ("NOK", "SEK", "DKK", "ISK"), "$": ("USD", "AUD", "CAD", "NZD", "SGD")}
_ALSO_WORDS = ("TRY", "RON", "COP", "RUB", "BAM", "PHP")
_HUNDREDTHS = re.compile(r"\b(cts?|(euro)?cents?|centim\w+|pence|ore|oere|snt|rappen)\b|¢")
_SHORT_HUNDREDTHS = {"c", "p", "rp", "gr"}
_BEFORE_ENERGY = re.compile(r"(?<=[(\[])([^\W\d_]{1,12})\.? ?/ ?[kM]Wh")
_GIVE_UNIT = "Give --price-unit kWh, MWh or ct/kWh."


def currency_in(texts: list[str]) -> str | None:
    """The first currency that the texts name: a code, or `kr` or `$` if they say no more."""
    found = [currency for text in texts for currency in _currencies(text)]
    if not found:
        return None
    return next((c for c in found if c in _SHARING_A_SIGN.get(found[0], ())), found[0])


def is_same_currency(first: str, second: str) -> bool:
    """Whether two labels can mean one currency, as `€` and `EUR` do, or `kr` and `NOK`."""
    a, b = (currency_in([label]) or label.upper() for label in (first, second))
    return a == b or a in _SHARING_A_SIGN.get(b, ()) or b in _SHARING_A_SIGN.get(a, ())


def price_unit(
    reading: Reading, column: Column, texts: list[str], size: float, currency: str | None
) -> str:
    """One of `PER_KWH`: the one that is given or stated, or else the only plausible one.

    Args:
        reading: The file.
        column: The prices' column.
        texts: What may name the unit, the most trusted first.
        size: The median size of the prices.
        currency: Their currency, if it is named.
    """
    given = reading.setting("price_unit", tuple(PER_KWH))
    unit = given or _stated_unit(texts)
    has_size = currency in (None, "$", *_SIZES)
    euros = size / _SIZES.get(currency or "EUR", 1)
    low, high = _USUAL_EUROS_A_KWH
    fitting = [per for per in ("kWh", "MWh") if low <= euros * PER_KWH[per] <= high]
    offered = next(iter(fitting), "kWh" if euros < 1 else "ct/kWh")
    if unit:
        if not given and (size * PER_KWH[unit] < 1e-3 or (has_size and euros * PER_KWH[unit] > 3)):
            problem = f"it says {unit}, which does not fit a median of {size:.4g}. {_GIVE_UNIT}"
            reading.ask(f"the unit of {column} is unclear: {problem}", "price_unit", offered)
        per = "in hundredths per kWh" if unit == "ct/kWh" else f"per {unit}"
        reading.note(f"prices are {per}")
        return unit
    # With no currency, 30 may be euros a MWh or cents a kWh.
    if (fitting and currency) or (not currency and not size > 1):
        reading.warn(
            f"{column} names no unit; only a price {f'in {currency} ' if currency else ''}per "
            f"{offered} fits its median of {size:.3g}. If that is wrong, give --price-unit."
        )
    else:
        problem = f"the unit of {column} is unclear (median {size:.4g}). {_GIVE_UNIT}"
        reading.ask(problem, "price_unit", offered, placeholder="UNIT" * (size < _MOST_CENTS_A_KWH))
    return offered


def _currencies(text: str) -> list[str]:
    text = re.sub(r"(?i)\b(au?|ca?|nz|s|r)\$", lambda sign: f" {_DOLLARS[sign[1].lower()]} ", text)
    text = text.translate(_SYMBOLS)
    text = re.sub(r"(?i)(?<=price)(?=[a-z]{3}\b)", " ", text)
    as_units, found = _unit_words(text), []
    for word in vocabulary.words(text).split():
        code = word.upper()
        if code in _SIZES and (code not in _ALSO_WORDS or code in text):
            found.append(code)
        elif word in _SIGNS:
            found.append("$" if _SIGNS[word] == "USD" else _SIGNS[word])
        elif word in _SHORT_SIGNS and word in as_units:
            found.append(_SHORT_SIGNS[word])
    return found or list(filter(_may_be_a_currency, _BEFORE_ENERGY.findall(text)))


def _may_be_a_currency(word: str) -> bool:
    """Whether an unknown word that stands before `/MWh` says more than "price" or "cents"."""
    plain = vocabulary.words(word)
    general = (vocabulary.PRICE, vocabulary.MONEY, vocabulary.UNIT)
    return plain != "e" and not _in_hundredths(word) and not any(p.search(plain) for p in general)


def _unit_words(text: str) -> set[str]:
    """The words that stand where a unit does: before `/kWh`, or alone, or alone in brackets."""
    plain = vocabulary.words(text)
    before_energy = re.findall(
        r"(\w+) (?:[€$] )?(?:(?:/ |per |pr )?[km]wh|in[ck]l?\b|e[xk]\w*\b)", plain
    )
    if plain.endswith(" kr"):
        before_energy.append("kr")
    return {plain, *before_energy, *map(vocabulary.words, re.findall(r"[(\[](.*?)[)\]]", text))}


def _in_hundredths(text: str) -> bool:
    return bool(_HUNDREDTHS.search(vocabulary.words(text)) or _SHORT_HUNDREDTHS & _unit_words(text))


def _stated_unit(texts: list[str]) -> str:
    hundredths = False
    for text in texts:
        # The cells may say "ct" and the name "per kWh".
        hundredths = hundredths or _in_hundredths(text)
        unit = unit_in(text)
        if unit in ("MWh", "MW"):
            return "MWh"
        if unit == "kWh":
            return "ct/kWh" if hundredths else "kWh"
    return "ct/kWh" if any(map(_in_hundredths, texts[:3])) else ""
