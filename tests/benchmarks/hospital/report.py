"""The figures as the Markdown tables of docs/performance.md."""

RUN_COLUMNS = (
    "Load",
    "Beds",
    "Of a core",
    "CPU a bed-second",
    "Memory",
    "Disk a bed-day",
    "Written a second",
    "HL7 p50 / p99",
    "FHIR p50 / p99",
    "MQTT p50 / p99",
    "Frames sent",
    "Messages owed",
    "Lost",
)
_NOT_RUN = ("not run", None)
_SLOW_START_S = 20
_FLAT = 0.02  # of the memory in use, over 30 minutes


def row(*cells):
    return f"| {' | '.join(cells)} |"


def head(*columns):
    return f"\n{row(*columns)}\n{'|---' * len(columns)}|"


def _latency(account):
    if not (account and account["timed"]):
        return "none due"
    waits = (account["p50_ms"], account["p99_ms"])
    return " / ".join("never" if each is None else f"{each:,.0f}" for each in waits) + " ms"


def run_row(run):
    accounts = run["destinations"]
    return row(
        run["load"] + (", **saturated**" if run["saturated"] else ""),
        f"{run['beds']:,}",
        f"{run['core']:.0%}",
        f"{run['cpu_ms_per_bed_s']:.2f} ms",
        f"{run['memory_mb']:.0f} MB",
        f"{run['disk_mb_per_bed_day']:.0f} MB",
        f"{run['written_mb_per_s']:.1f} MB",
        *(_latency(accounts.get(name)) for name in ("hl7v2", "fhir", "mqtt")),
        f"{run['frames']:,}",
        f"{sum(each['owed'] for each in accounts.values()):,}",
        f"{run['lost']:,}",
    )


def notes(run):
    name, accounts = f"{run['load']} at {run['beds']:,} beds", run["destinations"]
    if run["saturated"]:
        queued = sum(each["queued"] for each in accounts.values())
        yield (
            f"{name}: SATURATED. The gateway did not keep up, so its CPU a bed-second means "
            f"nothing; {queued:,} messages were still in the journal's queue at the end."
        )
    if (run["settled_s"] or 0) > _SLOW_START_S:
        yield f"{name}: it took {run['settled_s']} s to work off the start, which is not timed."
    if run["lost"]:
        lost = ", ".join(f"{each['lost']} for {name}" for name, each in accounts.items())
        yield (
            f"{name}: LOST {run['frames_lost']} frames and {run['samples_lost']} samples before "
            f"the journal, and after it {lost}."
        )
    if run["waited_for_core"] > 0.1:
        yield f"{name}: the gateway waited for a core {run['waited_for_core']:.0%} of the time."
    if run["seconds"] % 60 and run["load"] != "all":
        yield f"{name}: not whole minutes, so the minute's messages have the wrong weight."


def _cpu(runs, alternative):
    carried = [each for (load, _), each in runs.items() if load == "all" and not each["saturated"]]
    if not (alternative and any(load == "all" for load, _ in runs)):
        return _NOT_RUN
    if alternative["saturated"] or not carried:
        return f"{'the alternative' if carried else 'the gateway'} did not keep up", None
    run = max(carried, key=lambda each: each["beds"])
    ours, theirs = run["cpu_ms_per_bed_s"], alternative["cpu_ms_per_bed_s"]
    text = f"1/{theirs / ours:.1f}: {ours:.2f} ms at {run['beds']:,} beds, against {theirs:.1f} ms"
    return text, theirs / ours >= 25


def _thousand_beds(run):
    if not run:
        return _NOT_RUN
    p99_ms = run["destinations"]["mqtt"]["p99_ms"]
    if run["saturated"] or p99_ms is None:
        return f"saturated, {run['lost']} lost", False
    return f"p99 {p99_ms:,.0f} ms, {run['lost']} lost", p99_ms < 500 and not run["lost"]


def _scaling(hundred, thousand):
    if not (hundred and thousand):
        return _NOT_RUN
    if thousand["saturated"]:
        return "saturated at 1,000", False
    large, small = thousand["cpu_ms_per_bed_s"], hundred["cpu_ms_per_bed_s"]
    return f"{large:.2f} ms against {small:.2f} ms", large <= small


def _memory(runs):
    if not runs:
        return _NOT_RUN
    used, allowed, beds = max(
        ((each["memory_mb"], 100 + 0.3 * each["beds"], each["beds"]) for each in runs.values()),
        key=lambda each: each[0] / each[1],
    )
    return f"at worst {used:.0f} of {allowed:.0f} MB, at {beds:,} beds", used < allowed


def _flat(soak):
    if not soak:
        return "not run; see --soak", None
    growth_mb, last_mb = soak["growth_mb_per_hour"], soak["samples_mb"][-1]
    text = (
        f"{last_mb:.0f} MB after {soak['minutes']} min at {soak['beds']:,} beds, "
        f"{growth_mb:+.1f} MB an hour{', saturated' if soak['saturated'] else ''}"
    )
    is_flat = growth_mb / 2 < _FLAT * last_mb and not soak["saturated"]
    return text, is_flat if soak["minutes"] >= 30 else None


def _encoding(times_us):
    if not times_us:
        return _NOT_RUN
    ours, floor, medplum = (times_us[name] for name in ("vitalgate", "f-string", "medplum"))
    text = f"{ours:.1f} µs, {ours / floor:.1f} times the f-string; Medplum "
    if medplum is None:
        return text + "not installed", None if ours <= 5 * floor else False
    return f"{text}{medplum:.1f} µs", ours < medplum and ours <= 5 * floor


def _slow_receiver(run):
    if not run:
        return _NOT_RUN
    account = run["destinations"]["hl7v2"]
    rate, disorder = account["ids_per_s"], account["out_of_order"]
    text = f"{rate:,.0f} a second, {disorder} out of order, {run['lost']} lost"
    return text, rate >= 1000 and not disorder and not run["lost"]


def targets(results):
    """Each with its figure, and whether it is met: None if this run cannot tell."""
    runs = {(each["load"], each["beds"]): each for each in results["runs"]}
    hundred, thousand = runs.get(("ward", 100)), runs.get(("ward", 1000))
    return {
        "CPU, *all*: at most 1/25 of the alternative's": _cpu(runs, results.get("alternative")),
        "1,000 beds, *ward*: p99 to MQTT under 500 ms, nothing lost": _thousand_beds(thousand),
        "CPU a bed no higher at 1,000 beds than at 100": _scaling(hundred, thousand),
        "Memory under 100 MB + 0.3 MB a bed": _memory(runs),
        "Memory flat over 30 minutes": _flat(results.get("soak")),
        "10-OBX PCD-01: faster than Medplum, within 5 times an f-string": _encoding(
            results.get("encoding_us")
        ),
        "MLLP at 20 ms an ACK: 1,000 messages a second, in order": _slow_receiver(
            results.get("slow_receiver")
        ),
    }


def target_rows(results):
    verdicts = {True: "met", False: "**missed**", None: "not judged"}
    return [row(name, text, verdicts[met]) for name, (text, met) in targets(results).items()]
