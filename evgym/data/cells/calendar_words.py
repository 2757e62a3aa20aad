"""Names of months and time zones."""

import unicodedata

# English, German, French, Dutch, Nordic, Spanish, Italian, Portuguese, Polish and Finnish.
_MONTHS = (
    "january januar janner janvier januari enero gennaio janeiro stycznia styczen tammikuuta",
    "february februar fevrier februari febrero febbraio fevereiro lutego luty helmikuuta",
    "march marz maerz mrz mars maart mrt marts marzo marco marca marzec maaliskuuta",
    "april avril abril aprile kwietnia kwiecien huhtikuuta",
    "may mai mei maj mayo maggio maio maja toukokuuta",
    "june juni juin junio giugno junho czerwca czerwiec kesakuuta",
    "july juli juillet julio luglio julho lipca lipiec heinakuuta",
    "august aout augustus augusti agosto sierpnia sierpien elokuuta",
    "september septembre septiembre settembre setembro wrzesnia wrzesien syyskuuta",
    "october oktober octobre octubre ottobre outubro pazdziernika pazdziernik lokakuuta",
    "november novembre noviembre novembro listopada marraskuuta",
    "december dezember decembre desember diciembre dicembre dezembro grudnia grudzien joulukuuta",
)

# Words that stand between the parts of a date, as in "3rd of May at 10:00" or "kl. 10.30".
FILLERS = frozenset(
    "t st nd rd th er of at de del a as las la alle ore um uhr om kl klo uur u h r godz".split()  # noqa: SIM905
)

ZONE_OFFSET_HOURS = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("CET", "MEZ", "BST", "WEST"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    **{"EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
    **{"AKDT": -8, "AKST": -9, "HST": -10},
}

_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ß": "ss", "ł": "l"})


def folded(text: str) -> str:
    """The text in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.lower().translate(_LETTERS))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def month_number(word: str) -> int | None:
    """The month that a folded name or its abbreviation stands for, from 1."""
    months = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return months[0] if months else None
