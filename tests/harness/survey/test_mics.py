"""`gcomp mics`, on generated files of the MICS6 layout."""

import pandas as pd
import pyreadstat
import pytest

from tests.tools import gcomp


@pytest.fixture
def mics(here):
    """Files of the MICS6 layout. The comments say what should become of each child."""
    children = pd.DataFrame(
        [
            (1, 1, 2, 10, 0, 0.5, 1, 1),  # a younger sibling
            (1, 1, 2, 50, 4, -1.0, 1, 2),  # kept
            (1, 1, 5, 30, 2, 1.0, 2, 3),  # kept: another mother in the household
            (1, 2, 2, 40, 3, 99.97, 3, 5),  # the oldest, but not measured
            (1, 2, 2, 5, 0, 0.1, 3, 5),  # so this sibling is not used either
            (2, 1, 2, 20, 1, -6.0, 0, 4),  # at the limit
            (2, 2, 2, 20, 1, 2.0, 9, 4),  # education is missing
            (2, 3, 1, 20, 1, 2.0, 0, 4),  # the mother was not interviewed
            (2, 4, 2, 12, 1, -2.5, 3, 4),  # kept
        ],
        columns=["HH1", "HH2", "UF4", "CAGE", "AN4", "HAZ2", "melevel", "windex5"],
    ).eval("UF1 = HH1\nUF2 = HH2\nHH6 = HH1\nHH7A = 10 * HH1\nchweight = HH1 / 2")
    women = pd.DataFrame(
        [
            (1, 1, 2, 23, 1240),
            (1, 1, 5, 30, 1239),
            (1, 2, 2, 30, 1300),
            (2, 1, 2, 30, 1300),
            (2, 2, 2, 30, 1300),
            (2, 4, 2, 21, 9999),
        ],
        columns=["HH1", "HH2", "WM3", "WB4", "WDOBFC"],
    ).assign(WDOB=1000)
    labels = {
        "HH6": {1: "Urban", 2: "Rural"},
        "HH7A": {10: "North", 20: "South"},
        "HAZ2": {99.97: "Measurement out of range"},
    }
    pyreadstat.write_sav(children, "ch.sav", variable_value_labels=labels)
    pyreadstat.write_sav(women, "wm.sav")


def test_mics_files_become_the_analytic_file(mics, here):
    gcomp("mics", "ch.sav", "wm.sav")
    assert (here / "mics.csv").read_text().splitlines() == [
        "haz,adp,residence,wealth,education,weight,district,psu",
        "-1.0,1,Urban,poor,below_secondary,0.5,North,1",
        "1.0,0,Urban,middle,secondary_plus,0.5,North,1",
        "-2.5,0,Rural,rich,secondary_plus,1.0,South,2",
    ]
    gcomp("mics", "ch.sav", "wm.sav", "--exposure", "first-birth", "--out", "dates.csv")
    assert pd.read_csv("dates.csv")["adp"].tolist() == [0, 1]
    assert "ch.sav first" in gcomp("mics", "wm.sav", "ch.sav", "--overwrite", expect=2).stderr


def relabel(labels, **renamed):
    """The three children that are kept get the first, second and last of these codes."""
    children, meta = pyreadstat.read_sav("ch.sav")
    first, second, *_, last = labels
    children["melevel"] = children["melevel"].replace({0: first, 1: first, 2: second, 3: last})
    labelled = meta.variable_value_labels | {"melevel": labels | {9: "Missing/DK"}}
    labelled = {renamed.get(name, name): each for name, each in labelled.items()}
    pyreadstat.write_sav(children.rename(columns=renamed), "ch.sav", variable_value_labels=labelled)


@pytest.mark.parametrize(
    ("labels", "secondary"),
    [
        ({1: "None", 2: "Primary", 3: "Secondary or higher"}, [0, 0, 1]),
        ({0: "Pre-primary or none", 3: "Lower secondary", 4: "Higher"}, [0, 1, 1]),
        ({0: "Préscolaire ou aucun", 1: "Primaire", 2: "Secondaire 1er cycle"}, [0, 0, 1]),
        ({1: "Less than primary", 2: "Secundaria", 5: "Superior"}, [0, 1, 1]),
    ],
)
def test_education_is_read_from_its_labels(mics, labels, secondary):
    relabel(labels)
    printed = gcomp("mics", "ch.sav", "wm.sav").stdout
    assert (pd.read_csv("mics.csv")["education"] == "secondary_plus").tolist() == secondary
    assert all(f"melevel {code} ({label}) is" in printed for code, label in labels.items())


@pytest.mark.parametrize(
    "label", ["Basic", "Primary or lower secondary", "Less than secondary", "Fondamental 2", "Post-primaire"]
)
def test_a_level_that_could_be_either_needs_the_option(mics, label):
    relabel({0: "None", 1: label, 2: "Higher"})
    assert "--secondary" in gcomp("mics", "ch.sav", "wm.sav", expect=2).stderr
    gcomp("mics", "ch.sav", "wm.sav", "--secondary", "1,higher")
    assert (pd.read_csv("mics.csv")["education"] == "secondary_plus").tolist() == [0, 1, 1]


def test_regions_stand_in_for_districts(mics):
    relabel({0: "None", 1: "Primary", 2: "Higher"}, HH7A="HH7")
    assert "districts, from HH7\n" in gcomp("mics", "ch.sav", "wm.sav").stdout
    assert "--district" in gcomp("mics", "ch.sav", "wm.sav", "--district", "HH7A", "--overwrite", expect=2).stderr
