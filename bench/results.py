"""The benchmark's rows: their table, and their JSON files, one for each bench/test_*.py."""

import json
import platform
import re
import statistics
from dataclasses import asdict, dataclass, field
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "build" / "bench"


@dataclass
class Row:
    topic: str
    case: str
    value: float
    unit: str = "x"
    at_least: float | None = None
    at_most: float | None = None
    mean_at_least: float | None = None  # a target for the geometric mean of the topic's rows
    seconds: dict = field(default_factory=dict)  # the timings behind the value

    @property
    def target(self):
        bounds = [(">=", self.at_least), ("<=", self.at_most)]
        return " ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)

    @property
    def verdict(self):
        if not self.target:
            return ""
        high_enough = self.at_least is None or self.value >= self.at_least
        low_enough = self.at_most is None or self.value <= self.at_most
        return "met" if high_enough and low_enough else "missed"


def kernels():
    import tensortoc  # late, so that the thread settings come first

    return tensortoc.show_config(mode="dicts")["kernels"]


def for_these_kernels(target):
    """Targets against other libraries are set for AVX-512; narrower vectors are held to 0.6 of them."""
    return target if kernels() == "avx512" else 0.6 * target


def describe_machine(threads, rounds):
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{model[1] if model else platform.machine()}, {kernels()} kernels, {threads} threads, best of {rounds}"


def by_topic(rows):
    """The rows of each topic, followed by their geometric mean where that has a target."""
    topics = {}
    for row in rows:
        topics.setdefault(row.topic, []).append(row)
    for topic, members in topics.items():
        if target := members[0].mean_at_least:
            mean = statistics.geometric_mean(row.value for row in members)
            members.append(Row(topic, f"geometric mean of {len(members)}", mean, members[0].unit, at_least=target))
    return topics


def table(rows):
    topics = by_topic(rows)
    everything = [row for members in topics.values() for row in members]
    width = max(len(row.case) for row in everything)
    lines = []
    for topic, members in topics.items():
        lines += ["", topic]
        for row in members:
            timings = ", ".join(f"{name} {1e3 * seconds:.4g} ms" for name, seconds in row.seconds.items())
            figure = f"{row.value:9.2f} {row.unit:<3} {row.target:<8} {row.verdict:<6}"
            lines.append(f"  {row.case:<{width}} {figure}  {timings}".rstrip())
    verdicts = [row.verdict for row in everything]
    return "\n".join([*lines, "", f"{verdicts.count('met')} targets met, {verdicts.count('missed')} missed"])


def save(name, machine, rows, keep_others):
    """Writes a file's rows. With `keep_others`, they update those that it recorded before with the same settings."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    if keep_others and (FOLDER / f"{name}.json").exists():
        earlier_machine, earlier = load(name)
        if earlier_machine == machine:
            rows = {(row.topic, row.case): row for row in [*earlier, *rows]}.values()
    content = {"machine": machine, "rows": [asdict(row) for row in rows]}
    (FOLDER / f"{name}.json").write_text(json.dumps(content, indent=1))


def load(name):
    """The machine's description and the rows that bench/<name>.py last recorded."""
    content = json.loads((FOLDER / f"{name}.json").read_text())
    return content["machine"], [Row(**row) for row in content["rows"]]
