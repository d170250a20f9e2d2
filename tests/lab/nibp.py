"""Made-up blood pressure studies."""

HEADER = "subject,ref_sys,ref_dia,device_sys,device_dia,arm_cm,age"
_MET = ("pass", "not applicable")


def cohort(subjects=85, pairs=3, error=lambda subject, pair: 0, low=9, arm=None, age=lambda n: 40):
    """The first `low` have low pressures and thin arms, and the last nine high and thick."""
    rows = []
    for n in range(subjects):
        high = n >= subjects - 9
        sys, dia, cm = (99, 59, 24) if n < low else (161, 101, 36) if high else (100, 60, 25)
        rows += [
            f"s{n},{sys},{dia},{sys + error(n, pair)},{dia},{arm(n) if arm else cm},{age(n)}"
            for pair in range(pairs)
        ]
    return rows


def study(vitalgate, folder, rows, *flags, header=HEADER):
    path = folder / "study.csv"
    path.write_text("\n".join([header, *rows]) + "\n")
    return vitalgate("study", "nibp", path, "--json", *flags)


def results(run):
    return {each["id"]: each["result"] for each in run.json["checks"]}


def unmet(run):
    """The checks that stand in the way of a pass, which the exit status must agree with."""
    found = {key for key, result in results(run).items() if result not in _MET}
    assert run.status == bool(found)
    return found
