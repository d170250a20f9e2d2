"""Whose each row of a study is."""

from itertools import pairwise

import numpy as np

from gateway.lab._sheet import MISSING, SUMMARY, Mask, Sheet
from gateway.lab.report._words import Phrase
from gateway.lab.study._cells import BLANK, Labels, labels
from gateway.tables._layout import Column
from gateway.tables._totals import could_be_a_name, names_a_total

SUBJECT = Column(
    "subject",
    r"(subject|subj\.?|participant|volunteer|patient)(_?(id|no\.?|number|code|#))?"
    r"|(受试者|志愿者|患者)(编号|号|id)?",
)

_NAMED_ONCE = Phrase(
    "Each subject is named once, so the unnamed rows below a name were taken as that subject's.",
    "每名受试者只填写了一次，其下方未填写的各行按该受试者处理。",
)


def read_subjects(sheet: Sheet) -> Labels:
    """Excludes the rows that are nobody's."""
    subjects = labels(sheet, "subject")
    totals = _totals(subjects)
    sheet.exclude(totals, SUMMARY)
    named = subjects.codes[(subjects.codes != BLANK) & ~totals]
    # As merged cells leave it. A blank among names that repeat is a slip, and could be anyone's.
    if 0 < len(named) == len(np.unique(named)) <= len(subjects.codes) / 2:
        subjects = subjects.carried_down()
        sheet.notes.append(_NAMED_ONCE)
    sheet.exclude(subjects.codes == BLANK, MISSING.format(name="subject"))
    return subjects


def _totals(subjects: Labels) -> Mask:
    """Like a mean below each subject's rows, which a spreadsheet labels "S1 Average"."""
    codes = subjects.carried_down().codes
    totals = np.zeros(len(codes), dtype=np.bool_)
    above = ""
    for start, end in pairwise([*np.flatnonzero(np.diff(codes, prepend=BLANK)), len(codes)]):
        name = subjects.names[codes[start]]
        label = name.removeprefix(f"{above} ")
        if names_a_total(label) and (end - start == 1 or not could_be_a_name(label)):
            totals[start:end] = True
        else:
            above = name
    return totals
