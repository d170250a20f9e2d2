"""Whose each row of a study is."""

import numpy as np

from gateway.lab._sheet import MISSING, Sheet
from gateway.lab.report._words import Phrase
from gateway.lab.study._cells import BLANK, Labels, labels
from gateway.tables._layout import Column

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
    named = int(np.sum(subjects.codes != BLANK))
    # As merged cells leave it. A blank among names that repeat is a slip, and could be anyone's.
    if 0 < named == len(subjects.names) <= len(subjects.codes) / 2:
        subjects = subjects.carried_down()
        sheet.notes.append(_NAMED_ONCE)
    sheet.exclude(subjects.codes == BLANK, MISSING.format(name="subject"))
    return subjects
