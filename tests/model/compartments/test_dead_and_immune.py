"""Who is dead, who is immune and who is a vector, whatever the order of the flows."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from support.specifications import specify
from support.surveillance import series

import epibayes as eb
from epibayes.cli.commands.theory import theory as theory_command

INFECTION = "S -> I: 0.5 * S * I / N"
CASES = series(np.arange(10, 40), 1e5)
both_orders = pytest.mark.parametrize("order", [1, -1])


def declared(flows, order=1, **options):
    named = [each.split("=") if "=" in each else (f"f{k}", each) for k, each in enumerate(flows)]
    return eb.Model("own", dict(named[::order]), **options)


def moves(text):
    """'I>R R>S' as flows at a steady rate; a name may go first, as in 'death=I>X'."""
    parts = [each.rpartition("=") for each in text.split()]
    return [INFECTION] + [
        f"{name}{sign}{move.replace('>', ' -> ')}: 0.1 * {move.partition('>')[0]}"
        for name, sign, move in parts
    ]


def immune_at_the_start(model):
    specification = specify(model, CASES, immune=0.3, initial={"I": 10})
    state = specification.process.initial_state(specification.values())
    return {name: people for name, people in state.items() if people and name not in ("S", "I")}


@both_orders
@pytest.mark.parametrize(
    ("flows", "immune"),
    [
        ("I>Dead I>Rec", "Rec"),
        ("I>Muertos I>Sanos", "Sanos"),
        ("I>X I>Recovered", "Recovered"),
        ("deaths=I>X I>Y", "Y"),
        ("I>X I>Y Y> S> I>", "Y"),  # the healthy die, so those who never leave X are dead
        ("I>X X>Y", "Y"),
        ("I>X I>Y X>Y X>D Y>S", "Y"),
        ("I>Z Z>S", "Z"),
        ("I>R1 R1>R2 R2>S", "R1"),
        ("I>R R>W W>S", "R"),
        ("I>D D>R", "R"),  # the diagnosed
        ("S>V I>Z", "Z"),
    ],
)
def test_the_share_immune_starts_among_the_immune(flows, immune, order):
    assert immune_at_the_start(declared(moves(flows), order)) == {immune: pytest.approx(29_997)}


@both_orders
def test_those_who_take_up_contacts_are_alive(order):
    flows = ["S -> I: 0.5 * S * I / (S + I + Y)", *moves("I>X I>Y")[1:]]
    assert list(immune_at_the_start(declared(flows, order))) == ["Y"]
    assert eb.theory(declared(flows, order), population=1e3).herd_immunity == pytest.approx(0.6)


@pytest.mark.parametrize("name", ["sir+hospital", "seirs+hospital+vaccination+births", "sird"])
def test_the_catalogue_keeps_its_immune_in_r(name):
    assert list(immune_at_the_start(name)) == ["R"]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("sis+hospital", "no compartment for the immune"),
        ("sis+vaccination", "no compartment for the immune"),
        (declared(moves("I>S I>Q Q>S")), "no compartment for the immune"),
        (declared(moves("I>S I>X")), "no compartment for the immune"),
        (declared(moves("I>Deceased")), "no compartment for the immune"),
        (declared(moves("I>X I>Y")), "X or Y"),
    ],
)
def test_a_share_immune_with_no_clear_place_is_refused(model, message):
    with pytest.raises(eb.EpibayesError, match=f"(?s){message}.*initial="):
        immune_at_the_start(model)


@pytest.mark.slow
def test_the_dead_do_not_travel_whatever_they_are_called():
    regions = eb.Regions({"a": 1000, "b": 1000}, migration=[[0, 0.1], [0.1, 0]])
    initial = {"I": 0, "Dead": {"a": 100}, "Rec": {"a": 100}}
    model = declared(moves("I>Dead I>Rec"))
    run = eb.simulate(model, population=regions, initial=initial, days=5, method="ode")
    last = run.to_frame().query("region == 'b'").iloc[-1]
    assert (last["Dead"], last["Rec"]) == pytest.approx((0, 50 * (1 - np.exp(-1))))


@both_orders
@pytest.mark.parametrize(
    ("total", "ends"), [("S + I + Rec", "I>Dead I>Rec"), ("S + I", "I>S I>D"), ("N", "I>S I>H H>S")]
)
def test_herd_immunity_does_not_count_on_the_dead(total, ends, order):
    model = declared([f"S -> I: 0.5 * S * I / ({total})", *moves(ends)[1:]], order)
    assert eb.theory(model, population=1e3).herd_immunity == pytest.approx(0.6)


BITES = ["Sh -> Ih: 0.3 * Sh * Iv / (HOSTS)", "Sv -> Iv: 0.25 * Sv * Ih / (HOSTS)"]
LIFE = ["-> Sv: 0.1 * (Sv + Iv)", "Sv -> : 0.1 * Sv", "Iv -> : 0.1 * Iv"]
HOST_TO_HOST = 0.3 / 0.1 * 0.25 * 3 / 0.2  # with three vectors for each host


def with_vectors(flows, hosts, order=1):
    model = declared([flow.replace("HOSTS", hosts) for flow in flows], order)
    other = {"Sv": 3000} if model.compartments[0] == "Sh" else {"Sh": 999}
    return eb.theory(model, population=4000, initial={"Ih": 1} | other)


@both_orders
@pytest.mark.parametrize(
    ("rest", "hosts"),
    [
        (["Ih -> Rh: 0.2 * Ih", *LIFE], "Sh + Ih + Rh"),
        (["Ih -> Rh: 0.2 * Ih", "Iv -> Sv: 0.1 * Iv"], "1000"),
        (["Ih -> Sh: 0.2 * Ih", *LIFE], "Sh + Ih"),
        (["Ih -> Z: 0.2 * Ih", *LIFE], "Sh + Ih + Z"),
    ],
)
def test_herd_immunity_is_that_of_the_hosts(rest, hosts, order):
    found = with_vectors(BITES + rest, hosts, order)
    assert found.herd_immunity == pytest.approx(1 - 1 / HOST_TO_HOST)
    assert (found.R0**2, found.R0_host_to_host) == pytest.approx((HOST_TO_HOST, HOST_TO_HOST))
    assert "square root" in found.verdict and "Sv and Iv are" in found.verdict.replace(
        "Iv and Sv", "Sv and Iv"
    )


def test_hosts_who_also_infect_each_other():
    direct = ["Ih -> Rh: 0.2 * Ih", "Sh -> Ih: 0.1 * Sh * Ih / 1000"]
    found = with_vectors(BITES + LIFE + direct, "1000")
    assert found.R0_host_to_host == pytest.approx(HOST_TO_HOST + 0.5)
    assert found.herd_immunity == pytest.approx(1 - 1 / (HOST_TO_HOST + 0.5))
    assert "square root" not in found.verdict


def test_two_groups_of_people_are_both_immunised():
    found = with_vectors([*BITES, "Ih -> Rh: 0.2 * Ih", "Iv -> Rv: 0.1 * Iv"], "1000")
    assert found.R0_host_to_host is None
    assert found.herd_immunity == pytest.approx(1 - HOST_TO_HOST**-0.5)


def test_the_command_gives_both_figures(tmp_path):
    flows = [flow.replace("HOSTS", "1000") for flow in [*BITES, *LIFE, "Ih -> R: 0.2 * Ih"]]
    path = tmp_path / "dengue.toml"
    path.write_text("\n".join(["[flows]", *(f'f{k} = "{f}"' for k, f in enumerate(flows))]))
    words = ["--model", str(path), "--population", "4000", "--initial", "Sv=3000"]
    text = CliRunner().invoke(theory_command, words).output
    assert all(part in text for part in ("3.35", "11.2", "0.911", "per generation"))
    found = json.loads(CliRunner().invoke(theory_command, [*words, "--json"]).output)
    assert found["R0_host_to_host"] == pytest.approx(HOST_TO_HOST)


def test_the_infected_who_never_recover_are_not_dead():
    regions = eb.Regions({"a": 1000, "b": 1000}, migration=[[0, 0.1], [0.1, 0]])
    model, initial = declared(["S -> I: 1e-9 * S * I / N"]), {"I": {"a": 100}}
    run = eb.simulate(model, population=regions, initial=initial, days=5, method="ode")
    last = run.to_frame().query("region == 'b'").iloc[-1]
    assert last["I"] == pytest.approx(50 * (1 - np.exp(-1)))


def test_the_healed_are_not_taken_for_patients_and_the_extinct_for_immune():
    with pytest.raises(eb.EpibayesError, match="H or E"):
        immune_at_the_start(declared(moves("I>H I>E")))


def test_vectors_whose_births_match_their_deaths_keep_their_number_at_equilibrium():
    found = with_vectors([*BITES, "Ih -> Sh: 0.2 * Ih", *LIFE], "1000").equilibrium
    assert found["Sv"] + found["Iv"] == pytest.approx(3000)
    assert found["Ih"] == pytest.approx(1000 * (HOST_TO_HOST - 1) / (HOST_TO_HOST + 0.25 / 0.1))
