"""A bad network, spray or delay is refused in one line that has the place and the cause."""

import pytest

import dengue_jax

PATCHES = "patch,population\nBelém,1000\nMaceió,2000\nNatal,500"
EDGES = "from,to,rate\nBelém,Maceió,0.1\n"
MATRIX = ",Belém,Maceió,Natal\nBelém,0,0.1,0\n"


def refused(study, words):
    with pytest.raises(dengue_jax.InputError, match=words) as caught:
        dengue_jax.sweep(study)
    assert "\n" not in str(caught.value)


@pytest.fixture
def network(tmp_path):
    def write(patches=PATCHES, travel=EDGES, **keys):
        for name, text in (("patches", patches), ("travel", travel)):
            keys[name] = tmp_path / f"{name}.csv"
            keys[name].write_text(text, encoding="utf-8")
        return keys

    return write


@pytest.mark.parametrize(
    ("travel", "words"),
    [
        (EDGES + "Natal,Maceio,0.1", 'row 3: unknown patch "Maceio". Did you mean "Maceió"'),
        (EDGES + "\nRecife,Natal,0.1", 'row 4: unknown patch "Recife"'),
        (EDGES + "Belém,Maceió,0.2", "row 3: .*repeated from row 2"),
        (EDGES + "Natal,Belém,-0.1", r'row 3: .*"Natal" to "Belém" is negative \(-0.1\)'),
        (EDGES + "Natal,Belém,", "row 3: .*missing"),
        (EDGES + "Natal,Belém,often", 'row 3: .*"often" is not a number'),
        (EDGES + "Belém,Natal,0.95", 'row 3: the time shares of "Belém" add up to 1.05, which is above 1'),
        (MATRIX + "Maceió,0,0,0", r"not square: it has 2 rows \(to row 3\) and 3 columns"),
        (MATRIX + "Maceió,0,0\nNatal,0,0,0", "row 3 has 3 cells, but the header has 4"),
        (MATRIX + "Maceió,0,0,-1\nNatal,0,0,0", 'row 3: .*"Maceió" to "Natal" is negative'),
        (MATRIX + "Maceió,0,0,nan\nNatal,0,0,0", 'row 3: .*"Maceió" to "Natal" is missing or not finite'),
        (MATRIX + "Belém,0,0,0\nNatal,0,0,0", 'row 3: the patch "Belém" is repeated from row 2'),
        (MATRIX + "Maceió,0,0,0\nRecife,0,0,0", 'row 4: unknown patch "Recife"'),
    ],
)
def test_bad_travel_is_refused_with_its_row(network, travel, words):
    with pytest.raises(dengue_jax.InputError, match=f"travel.csv: .*{words}"):
        dengue_jax.load_model({"model": "sir_si", "network": network(travel=travel, coupling="commuting")})


@pytest.mark.parametrize(
    ("patches", "words"),
    [
        (PATCHES + "\nBelém,5", 'row 5: the patch "Belém" is repeated from row 2'),
        (PATCHES + "\nBele\u0301m,5", 'row 5: the patch "Belém" is repeated from row 2'),
        (PATCHES + "\nRecife,-5", "row 5: population = -5, but it must be zero or more"),
        ("patch,c_vh\nBelém,1\nMaceió,-1", "row 3: c_vh = -1, but it must be zero or more"),
        ("patch,spray_kill\nBelém,1\nMaceió,1.5", "row 3: spray_kill = 1.5, .*between 0 and 1"),
        ("patch,tau\nBelém,10\nMaceió,20", "all patches share one tau"),
        ("patch,fertilty\nBelém,1\nMaceió,2", 'unknown column "fertilty". Did you mean "fertility"'),
    ],
)
def test_a_bad_patch_table_is_refused(network, patches, words):
    refused({"model": "seir_delay", "network": network(patches)}, f"patches.csv: {words}")


def test_a_travel_scale_that_takes_time_shares_above_one_is_refused(network):
    study = {"model": "sir_si", "network": network(coupling="commuting"), "grid": {"travel_scale": [1, 12]}}
    refused(study, 'travel_scale = 12, the time shares of "Belém" add up to 1.2')


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("spray_kill", 1.2, "between 0 and 1"),
        ("spray_count", 2.5, "a whole number"),
        ("spray_interval", 0, "above zero"),
        ("tau", 0, "above zero"),
        ("tau", -3, "above zero"),
    ],
)
def test_a_bad_spray_or_delay_is_refused_wherever_it_is_given(tmp_path, name, value, cause):
    words = f"{name} = {value}, .*{cause}"
    refused({"model": "seir_delay", "set": {name: value}}, rf"\[set\] {words}")
    refused({"model": "seir_delay", "grid": {name: [1, value]}}, rf"\[grid\] {words}")
    (tmp_path / "draws.csv").write_text(f"{name}\n1\n{value}")
    refused({"model": "seir_delay", "sample": {"file": tmp_path / "draws.csv"}}, f"draws.csv: row 3: {words}")


@pytest.mark.parametrize(("name", "value"), [("spray_kill", 1.2), ("tau", 0.0), ("tau", -3.0)])
def test_a_single_run_refuses_a_bad_spray_or_delay_too(name, value):
    with pytest.raises(dengue_jax.InputError, match=f"{name} = {value:g}, "):
        model = dengue_jax.sprayed(dengue_jax.load_model("seir_delay")).replace(**{name: value})
        dengue_jax.simulate(model, 30, metrics=["peak"], series=[])


@pytest.mark.parametrize("coupling", ["migration", "commuting"])
@pytest.mark.parametrize(("model", "instead"), [("ir", "sir_uv"), ("communities", "aquatic")])
def test_a_model_that_cannot_be_coupled_names_the_one_to_use(network, model, instead, coupling):
    refused({"model": model, "network": network(coupling=coupling)}, f"{coupling} has no meaning.*Use {instead}")


def test_a_model_without_mosquitoes_cannot_be_sprayed():
    refused({"model": "ir", "set": {"spray_kill": 0.5}}, "no adult mosquitoes.*Use sir_uv")
