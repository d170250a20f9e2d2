"""Inputs for `vitalgate check`, and its results by name."""

from tests.lab.support import EXAMPLES

SOUND = (EXAMPLES / "synthetic-check.hl7").read_text()
#: When the simulator's `steps` scenario does what an operator would.
STEPS = ("--step=motion=3-7.9", "--step=sensor-off=10-46", "--step=unplug=49-59.9")


class Outcome:
    def __init__(self, run):
        assert run.status in (0, 1), run.err
        self.status, self.json = run.status, run.json
        checks = [*self.json["rows"], *self.json["rules"], *self.json["format_rules"]]
        self.results = {each["id"]: each["result"] for each in checks}
        self.evidence = {each["id"]: each["evidence"] for each in checks}
        self.faults = {(each["rule"], each["path"]) for each in self.json["faults"]}
        assert self.status == bool(self.failed)

    def having(self, result):
        return {name for name, each in self.results.items() if each == result}

    @property
    def failed(self):
        return self.having("fail")


class Checker:
    def __init__(self, vitalgate, folder):
        self._vitalgate, self._folder = vitalgate, folder

    def __call__(self, *arguments):
        return Outcome(self._vitalgate("check", *arguments, "--json"))

    def saved(self, content):
        path = self._folder / "input.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def text(self, content, *arguments):
        return self(self.saved(content), *arguments)

    def recording(self, profile, *options):
        path = self._folder / "simulated.rec"
        path.unlink(missing_ok=True)
        run = self._vitalgate("simulate", profile, "--format=recording", "--output", path, *options)
        assert run.status == 0, run.err
        return path

    def decoded(self, recording, form, *options):
        return self._vitalgate("decode", recording, "--to", form, *options).out


def changed(text, old, new, count=1):
    assert old in text
    return text.replace(old, new, count)
