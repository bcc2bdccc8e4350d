from typing import Literal

import pytest
from pydantic import PositiveFloat

from arealis import InputError, Names, Options, parse_options


class Model(Options):
    variances: Literal["pooled"] | PositiveFloat | dict[str, PositiveFloat] = "pooled"
    size: int = 1


def refusal(**given):
    with pytest.raises(InputError) as raised:
        parse_options(Model, given, "options")
    return [(problem.cause, problem.hint) for problem in raised.value.problems]


def test_a_value_that_fits_no_form_of_an_option_is_one_problem_that_names_them_all():
    (cause, hint), other = refusal(variances="pool", size=1.5)
    assert cause == "\"options.variances\" cannot be 'pool'."
    assert hint == "It should be 'pooled', or a valid number, or a valid dictionary."
    assert other[0] == '"options.size" cannot be 1.5.'


def test_a_fault_within_a_table_is_not_blamed_on_its_being_a_table():
    assert refusal(variances={"a": -1}) == [
        ('"options.variances.a" cannot be -1.', "It should be greater than 0.")
    ]


def test_an_unknown_key_keeps_its_name_even_if_that_is_a_type():
    assert refusal(int=1)[0][0] == '"options.int" is not a known setting.'


def test_an_option_of_names_takes_one_name_or_year_and_refuses_repeats():
    class Chosen(Options):
        names: Names

    found = [parse_options(Chosen, {"names": given}).names for given in ("x", 2021, ("x", 2021))]
    assert found == [["x"], ["2021"], ["x", "2021"]]
    for wrong in (True, [2021, "2021"]):
        with pytest.raises(InputError, match='"names'):
            parse_options(Chosen, {"names": wrong})
