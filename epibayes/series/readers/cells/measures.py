"""Whether the values of a column name different things to count, which cannot be added up."""

import re
from collections.abc import Sequence
from unicodedata import normalize

import numpy as np

from epibayes.series.readers.cells.text import without_accents, words_in

# Beginnings of words, without accents; `\b` ends one. The first kind that fits is the label's.
_STEMS = {
    "rate": r"rates?\b ratio\b percent pct\b perc\b positivit positiven?(rate|anteil|quote) "
    r"proportion share\b per.?(\d|cent|million|capita) incidence inciden[ctz] inzidenz prevalen "
    r"prozent procent pourcent porcent taux\b tasa\b tasso\b taxa\b anteil andel aandeel odsetek",
    "deaths": r"deaths?\b dead\b died\b deceased fatal mortal deces deced fallec defunc muert "
    r"obitos?\b mort[eis]s?\b tode tote\b verstorb gestorb sterf sterbe overled overlijd doden\b "
    r"zgon dod[ae]\b dodsfall avlid kuolem umrti смерт умер",
    "intensive care": r"icu\b ic\b uci\b uti\b intensiv reanimat ventilat terapia",
    "admissions": r"hospitali[sz] hosp\b admissions?\b admitted ricover ingres interna[cd] "
    r"ziekenhuisopn opnames?\b krankenhausauf sairaalahoi госпитал",
    "recoveries": r"recover discharg genes[eu] guarit gueri recuperad curad herstel ozdrow "
    r"выздоров",
    "doses": r"doses?\b dosis\b vaccinations?\b impfung vaccinaties",
    "people": r"population poblacion popolazione populacao bevolk einwohner inwoners denominator "
    r"consultations visits\b",
    "beds": r"beds?\b occupancy occupied betten belegung bezetting",
    "active cases": r"active\b activos actifs aktiv",
    "cases": r"cases?\b cas\b casos?\b casi\b falle\b fall\b fallzahl gevallen confirm detect "
    r"positi[ef] infect infekt neuinfekt contagi besmett przypad zakaz tapau tilf[ae]ll?[de] случа "
    r"заболе",
    "tests": r"test(s|ed|ing|en|es|y|er|it|ungen)?\b getest specimens?\b samples?\b swabs?\b "
    r"tamponi pruebas?\b proben\b depistage prelevement muestras тест",
}
# These need no break between words.
_SIGNS = {
    "rate": "%|‰|率",
    "deaths": "死亡|사망",
    "admissions": "入院|住院",
    "cases": "病例|确诊|確診|陽性|感染|확진",
    "tests": "検査|检测|검사",
}
_KINDS = {
    kind: re.compile("|".join([rf"\b(?:{'|'.join(stems.split())})", _SIGNS.get(kind, "(?!)")]))
    for kind, stems in _STEMS.items()
}
_NEW = re.compile(r"\b(new|daily|weekly|nuov[io]|nuev[oa]s|nouveaux|neue|nieuwe|novos)\b")
_RUNNING = re.compile(r"\b(a?c?cum|kum)(ul\w*)?\b")
_HEADINGS = (
    "indicator indicators indicateur indicador indicatore indikator indikaattori wskaznik measure "
    "measures measurement mesure medida misura metric metrics metrica metrik statistic kennzahl"
)
_LOOSE_HEADINGS = "variable variabele variabile variavel series parameter quantity"


def are_unlike(heading: str, labels: Sequence[str], label: np.ndarray, count: np.ndarray) -> bool:
    """`label` is each count's position among the `labels`, which are the values of one column."""
    fractions, positive = (np.bincount(label, part) for part in (count % 1 > 0, count > 0))
    if np.any(fractions > positive / 2) and np.any((fractions == 0) & (positive > 2)):
        return True  # a percentage or a rate, beside counts
    words = words_in(heading)
    if "outcome" in words and not any(_measure(name) == ("cases", False, False) for name in labels):
        return False  # each case has one
    measures = [_measure(name) for name in labels[:200]]
    known = [measure for measure in measures if measure[0]]
    if words & set(_HEADINGS.split()) or (known and words & set(_LOOSE_HEADINGS.split())):
        return len(set(measures)) > 1 or not known
    if set(measures) == {("", True, False), ("", False, True)}:  # 'new' and 'cumulative'
        return True
    # One label may be for the tests, which outnumber what the others found: pathogens, say.
    tests = [k for k, measure in enumerate(measures) if measure[0] == "tests"]
    sums = np.bincount(label, np.nan_to_num(count))
    # 'Test Valley' is a place, and 'PCR test' a way of finding cases.
    is_one = len(tests) == 1 and "test" not in words_in(labels[tests[0]])
    if is_one and 2 * sums[tests[0]] > sums.sum():
        return True
    # Among the names of many places, a few will look like measures.
    return len(set(known)) > 1 and len(known) >= len(measures) / 2


def names_a_measure(label: str) -> bool:
    return bool(_measure(label)[0])


def _measure(label: str) -> tuple[str, bool, bool]:
    """Its kind, or nothing; and whether it says that it is new, or a running total."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", label)
    text = normalize("NFC", without_accents(spaced.casefold().replace("ø", "o")))
    kind = next((kind for kind, pattern in _KINDS.items() if pattern.search(text)), "")
    return kind, bool(_NEW.search(text)), bool(_RUNNING.search(text))
