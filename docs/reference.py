"""Write the manual's reference from the code: python docs/reference.py"""

import inspect
import re
from pathlib import Path
from typing import get_args

import pydantic

import rdvopt
from rdvopt._framework.building import program_for
from rdvopt._framework.search import first_design
from rdvopt._help import facts_of

HERE = Path(__file__).resolve().parent
# The examples whose models are listed. Their pages have the same names as the problems.
PROBLEMS = {
    "rendezvous-orbit": ["rendezvous-orbit"],
    "sequence": ["sequence"],
    "tour": ["tour"],
    "campaign": ["campaign"],
    "relative-transfer": ["relative-fuel", "relative-time"],
    "formation": ["formation-heo", "cargo"],
    "safe-approach": ["safe-approach"],
    "low-thrust": ["low-thrust"],
}
OPENING = """# Reference

<!-- Written by docs/reference.py. Change the docstrings, and run that. -->

The fields of each problem, the names in its model, and the fields of its plan. A scenario gives quantities
[with units](files.md); the unit here is the one that a plain number has, in Python and in a result.

A model's variables and constraints depend on the design, so those listed are an example's. `NAME` stands for a
spacecraft, and `N` for a number. Every design has [some outputs](own-problems.md#changing-a-built-in-problem)."""


def classes_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, pydantic.BaseModel):
        yield annotation
    for part in get_args(annotation):
        yield from classes_in(part)


def fields_table(kind, wanted, is_input):
    """Adds the classes that it links to to those `wanted`."""
    kind.model_rebuild()
    lines = ["| Field | Is | Meaning |", "|---|---|---|"]
    for name, field in kind.model_fields.items():
        inner = list(dict.fromkeys(classes_in(field.annotation)))
        wanted += [each for each in inner if each not in wanted]
        facts = [f"[{each.__name__}](#{each.__name__.lower()})" for each in inner]
        facts += facts_of(field) if is_input else []
        meaning = " ".join((field.description or "").split()).replace("|", "\\|")
        lines.append(f"| `{name}` | {', '.join(facts)} | {meaning} |")
    return "\n".join(lines)


def model_names(problem):
    if isinstance(problem, rdvopt.Campaign):
        problem = problem.replace(effort=0.01)  # its first design is a whole search
    contents = program_for(problem, first_design(problem), lambda _, part: first_design(part)).functions.contents
    for kind in ("variables", "constraints", "outputs"):
        names = list(getattr(contents, kind))
        if isinstance(problem, rdvopt.Formation):
            names = [re.sub(r"^[^.]+\.", "NAME.", name) for name in names]
        names = dict.fromkeys(re.sub(r"\d+(?=\.|$)", "N", name) for name in names)
        yield f"- {kind.capitalize()}: {', '.join(f'`{name}`' for name in names)}"


def summary(kind):
    return " ".join((vars(kind)["__doc__"] or "").partition("\n\n")[0].split())


def page():
    blocks, tables, records = [OPENING], [], [rdvopt.Burn, rdvopt.Check]
    for name, examples in PROBLEMS.items():
        problems = [rdvopt.load(HERE.parent / "examples" / f"{example}.toml") for example in examples]
        kind, plan = type(problems[0]), problems[0]._plan_type()
        blocks += [f"## {kind.__name__}", f"{summary(kind)} In a scenario it is [`{name}`]({name}.md)."]
        blocks.append(fields_table(kind, tables, is_input=True))
        for example, problem in zip(examples, problems, strict=True):
            blocks += [f"The model of `examples/{example}.toml`:", "\n".join(model_names(problem))]
        blocks += [f"Its plan, a `{plan.__name__}`:", fields_table(plan, records, is_input=False)]
    records += [rdvopt.FlightPlan, rdvopt.PhasePlan]
    for title, kinds in (("Tables in a scenario", tables), ("Parts of a plan", records)):
        blocks.append(f"## {title}")
        for kind in kinds:  # which grows
            blocks += [f"### {kind.__name__}", summary(kind), fields_table(kind, kinds, is_input=kinds is tables)]
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    (HERE / "reference.md").write_text(page(), encoding="utf-8")
