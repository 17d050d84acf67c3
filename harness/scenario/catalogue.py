"""List what is bundled with the package, for `gcomp list`, and copy a bundled scenario, for `gcomp new`."""

import json
import re
from pathlib import Path

from estimators.methods.base import presets
from estimators.support.errors import InputError, listing, suggest
from harness.files.document import read_document
from harness.files.paths import refuse_url
from scenarios.base import built_in_processes
from scenarios.bundled import PAPER_SCENARIOS, bundled_scenarios


def describe_bundled() -> str:
    """Return a text that lists the bundled scenarios, the estimator presets and the built-in processes' parameters."""
    descriptions = {"paper": f"The {len(PAPER_SCENARIOS)} scenarios below, on one cluster"}
    descriptions |= {
        name: read_document(path, name).content["description"] for name, path in bundled_scenarios().items()
    }
    sections = {
        "Scenarios (gcomp run NAME)": [f"{name:<24}{text}" for name, text in descriptions.items()],
        "Estimator presets": [
            f"{name:<8} {', '.join(f'{key}: {value}' for key, value in options.items())}"
            for name, options in presets().items()
        ],
    }
    for name, process in built_in_processes().items():
        defaults = [f"{parameter}: {value}".removesuffix(".0") for parameter, value in process.defaults(()).items()]
        # The parameters are set out in three columns.
        sections[f"Parameters of the process {name}, with their defaults"] = [
            "".join(f"{entry:<25}" for entry in defaults[i : i + 3]).rstrip() for i in range(0, len(defaults), 3)
        ]
    return "\n\n".join("\n  ".join([title, *lines]) for title, lines in sections.items())


def copy_bundled(folder: Path, source: str, language: str = "python") -> list[Path]:
    """Copy the bundled scenario `source`, and any code and data that it names, into `folder`.

    Return the paths of the new files, with the scenario first. The copies are called study.yaml and study.py or
    study.R, and the study takes the folder's name. If any of the files exists, nothing is written.
    """
    refuse_url(folder)
    if source not in bundled_scenarios():
        raise InputError(f"there is no bundled scenario {source!r}. {suggest(source, bundled_scenarios())}")
    template = bundled_scenarios()[source]
    name = json.dumps(folder.resolve().name.lstrip(".") or "study", ensure_ascii=False)  # quoted, for YAML
    text = re.sub(r"(?m)^name: .*", lambda _: f"name: {name}", template.read_text("utf-8"))
    files = {"study.yaml": text}
    suffix = {"python": ".py", "r": ".R"}[language]
    for code in set(re.findall(r"\w+\.py(?=:)", text)):
        path = (template.parent / code).with_suffix(suffix)
        if not path.exists():
            in_r = listing(each.stem.replace("_", "-") for each in sorted(template.parent.glob("*.R")))
            raise InputError(f"{source} is written only in Python. In R there are: {in_r}.")
        files = {"study.yaml": text.replace(code, f"study{suffix}"), f"study{suffix}": path.read_text("utf-8")}
    for data in set(re.findall(r"\w+\.csv", "".join(files.values()))):
        files[data] = (template.parent / data).read_text("utf-8")
    for file in files:
        if (folder / file).exists():
            raise InputError(f"{folder / file} exists, and is left alone. Choose another name.")
    folder.mkdir(parents=True, exist_ok=True)
    for file, content in files.items():
        (folder / file).write_text(content, "utf-8")
    return [folder / file for file in files]
