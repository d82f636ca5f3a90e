"""Models with submodels, in one file or several."""

import pytest

from core.reading.sbml.writing import decay, parameter, rates, reaction, sbml, species, start, tag
from msfilter_core import InputError

COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'


def comp(kind, body="", **attributes):
    return tag(f"comp:{kind}", body, **{f"comp:{key}": value for key, value in attributes.items()})


def submodels(**references):
    return comp(
        "listOfSubmodels", "".join(comp("submodel", id=key, modelRef=one) for key, one in references.items())
    )


def defined(**contents):
    parts = (
        tag("comp:modelDefinition", body, id=key, substanceUnits="item") for key, body in contents.items()
    )
    return comp("listOfModelDefinitions", "".join(parts))


def external(source, key="part"):
    return comp("listOfExternalModelDefinitions", comp("externalModelDefinition", id=key, source=source))


def composed(definitions, *parts, **references):
    xml = sbml(*parts, version=1, root=COMP, id="whole")
    return xml.replace("</model>", f"{submodels(**references)}</model>{definitions}")


def content(xml):
    return xml.partition('substanceUnits="item">')[2].partition("</model>")[0]


def replacing(element, **link):
    """The element, in place of one of the submodel `one`."""
    joined = comp("listOfReplacedElements", comp("replacedElement", submodelRef="one", **link))
    return element.replace("></", f">{joined}</")


DECAY = content(decay(version=1))


def test_submodels_are_written_out_and_joined(load):
    pool = replacing(species("pool", 40), idRef="A")
    model = load(
        composed(defined(part=DECAY), pool, reaction("make", "-> pool", "3"), one="part", two="part")
    )
    assert start(model) == {"pool": 40, "two__A": 10}
    assert rates(model.with_parameters({"two__k": 2})) == {"make": 3, "one__decay": 20, "two__decay": 20}
    assert [(notice.code, notice.level) for notice in model.notices] == [("flattened", "note")]


@pytest.mark.parametrize("spell", [lambda path: "more%20parts/middle.xml", str, lambda path: path.as_uri()])
def test_files_are_found_from_the_file_that_names_them(load, tmp_path, spell):
    (folder := tmp_path / "more parts").mkdir()
    (folder / "inner.xml").write_text(decay(version=1, id="inner"), encoding="utf-16")
    (folder / "middle.xml").write_text(composed(external("inner.xml"), parameter("x", 1), deep="part"))
    model = load(composed(external(spell(folder / "middle.xml")), parameter("y", 1), top="part"))
    assert rates(model) == {"top__deep__decay": 5}


DOUBLING = defined(
    level0=DECAY, **{f"level{k + 1}": submodels(a=f"level{k}", b=f"level{k}") for k in range(18)}
)


@pytest.mark.parametrize(
    ("definitions", "wanted", "message"),
    [
        (external("https://models.invalid/a.xml"), "part", "nothing is ever fetched"),
        (external("urn:miriam:biomodels.db:BIOMD0000000035"), "part", "nothing is ever fetched"),
        (external("absent.xml"), "part", r"needs the file .*absent\.xml"),
        (external("entities.xml"), "part", r"entities\.xml: .*DOCTYPE"),
        (external("model.xml"), "part", "itself"),
        (defined(part=submodels(again="part")), "part", "contains itself"),
        (defined(part=DECAY), "other", "refers to 'other', which is not defined"),
        (DOUBLING, "level18", "may come to 20,000 elements"),
    ],
    ids=range(8),
)
def test_what_cannot_be_flattened_from_local_files(load, tmp_path, definitions, wanted, message):
    (tmp_path / "entities.xml").write_text(f'<!DOCTYPE sbml [<!ENTITY a "k">]>{decay(version=1)}')
    with pytest.raises(InputError, match=message):
        load(composed(definitions, species("B", 1), sub=wanted))


def test_a_link_to_nothing_is_refused(load):
    pool = replacing(species("pool", 40), idRef="absent")
    with pytest.raises(InputError, match=r"cannot be flattened.*absent"):
        load(composed(defined(part=DECAY), pool, one="part"))


def test_a_submodel_keeps_its_own_unit_and_conversion_factor(load, tmp_path):
    xml = composed(external("part.xml"), parameter("x", 1), one="part")
    (tmp_path / "part.xml").write_text(decay(version=1, id="inner", substanceUnits="mole"))
    with pytest.raises(InputError, match="'one__A' is measured in mole"):
        load(xml)
    assert start(load(xml, "molecules_per_unit: 100")) == {"one__A": 1000}
    doubled = defined(part=content(decay("k*A", parameter("c", 2), version=1)))
    doubled = doubled.replace('id="part"', 'id="part" conversionFactor="c"')
    assert load(composed(doubled, parameter("x", 1), one="part")).reactions[0].change == {"one__A": -2}


LOCAL = content(decay("k*A", reaction("own", "A ->", "p*q*k*A", p=2, q=3), version=1))


def test_a_local_parameter_hides_no_name_of_the_outer_model(load):
    model = load(composed(defined(part=LOCAL), replacing(parameter("p", 7), idRef="k"), one="part"))
    assert rates(model)["one__own"] == 2 * 3 * 7 * 10
    assert rates(model.with_parameters({"one__own_p": 1, "q": 5}))["one__own"] == 5 * 7 * 10
    slowed = composed(defined(part=LOCAL), parameter("p", 60), one="part")
    slowed = slowed.replace("comp:modelRef", 'comp:timeConversionFactor="p" comp:modelRef')
    assert rates(load(slowed))["one__own"] == pytest.approx(2 * 3 * 0.5 * 10 / 60)


def test_a_local_parameter_can_be_replaced(load):
    part = defined(part=LOCAL.replace('id="q"', 'id="q" metaid="mark"'))
    xml = composed(part, replacing(parameter("outer", 7), metaIdRef="mark"), one="part")
    with pytest.raises(InputError, match="does not have a metaid"):
        load(xml)
    assert rates(load(xml.replace('id="outer"', 'id="outer" metaid="new"')))["one__own"] == 2 * 7 * 0.5 * 10
