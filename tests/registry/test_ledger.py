from dataclasses import fields, replace

import pytest

from arealis_registry.ledger import Entry, chain_faults, entry_hash, next_entry


@pytest.fixture
def chain():
    entries = [next_entry(None, "run", "a", {"n": 0}, [])]
    for n in range(1, 4):
        entries.append(next_entry(entries[-1], "run", "a", {"n": n}, ["t"]))
    return entries


def test_an_untouched_chain_has_no_faults(chain):
    assert list(chain_faults(chain, chain[-1].hash)) == []


@pytest.mark.parametrize("field", [field.name for field in fields(Entry)])
def test_a_change_to_any_field_is_found(chain, field):
    chain[1] = replace(chain[1], **{field: 9 if field == "number" else "other"})
    assert "has been changed" in next(chain_faults(chain, chain[-1].hash))


def test_an_entry_rewritten_with_a_fitting_hash_breaks_the_next(chain):
    forged = replace(chain[1], user="other")
    chain[1] = replace(forged, hash=entry_hash(forged))
    assert "entry 2, which has been rewritten" in next(chain_faults(chain, chain[-1].hash))


@pytest.mark.parametrize("lost", range(4))
def test_a_lost_entry_is_found(chain, lost):
    assert len(list(chain_faults(chain[:lost] + chain[lost + 1 :], chain[-1].hash))) == 1
