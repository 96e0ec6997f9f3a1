import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mechanism import predicates as p
from mechanism.domain import Column, Domain
from mechanism.kernels.bitsets import BitIndex, packed, transposed, unpacked
from tests.tables import domain_of, matches, uniform_codes

# One column is wide enough for the two-digit index, and one fills a word exactly.
DOMAIN = domain_of(2, 5, 64, 300, 1)
CODES = uniform_codes(DOMAIN, 132_001)
INDEX = BitIndex(DOMAIN, CODES)

atoms = st.sampled_from(range(5)).flatmap(
    lambda column: st.integers(0, 2 ** DOMAIN.shape[column] - 1).map(
        lambda mask: p.In(column, DOMAIN.shape[column], mask)
    )
)
trees = st.recursive(
    atoms,
    lambda inner: st.builds(
        lambda kind, terms: kind(tuple(terms)),
        st.sampled_from([p.And, p.Or]),
        st.lists(inner, max_size=4),
    ),
    max_leaves=12,
)
quick = settings(derandomize=True, max_examples=80, deadline=None)


def normalised(tree, order=list):
    if isinstance(tree, p.In):
        return p.from_mask(tree.column, tree.size, tree.mask)
    join = p.all_of if isinstance(tree, p.And) else p.any_of
    return join(normalised(term, order) for term in order(tree.terms))


@quick
@given(trees)
def test_normal_form_negation_and_json_keep_the_meaning(tree):
    predicate, expected = normalised(tree), matches(tree, CODES)
    assert (matches(predicate, CODES) == expected).all()
    assert (matches(p.negate(predicate), CODES) == ~expected).all()
    assert p.from_json(p.to_json(predicate)) == predicate


@quick
@given(trees)
def test_the_key_ignores_the_order_and_repetition_of_terms(tree):
    respelt = normalised(tree, lambda terms: [*reversed(terms), *terms])
    assert p.key(respelt) == p.key(normalised(tree))


@quick
@given(trees)
def test_bitsets_agree_with_brute_force(tree):
    assert (INDEX.match(tree) == packed(matches(tree, CODES))).all()


def test_the_key_of_stored_answers_does_not_change():
    predicate = p.all_of([p.between(DOMAIN, 1, 1, 3), p.one_of(DOMAIN, 0, [1])])
    assert p.normal_form(predicate) == "&(0:2,1:e)"
    assert p.key(predicate).hex() == "38edbd04c36ad310f7f9dee4efa8ab45"


def test_different_sets_have_different_keys():
    keys = {p.key(p.from_mask(1, 5, mask)) for mask in range(32)}
    assert len(keys) == 32


@pytest.mark.parametrize("size", [129, 144, 300, 4097])
def test_a_wide_first_column_is_indexed_in_two_digits(size):
    domain = domain_of(size)
    index = BitIndex(domain, domain.every_cell())
    assert index.nbytes < 3 * size**0.5 * index.words * 8
    assert unpacked(index.match(p.EVERYTHING), size).all()
    for last in range(size):
        assert unpacked(index.match(p.between(domain, 0, 0, last)), size).sum() == last + 1


def test_transposing_swaps_records_and_sets():
    flags = np.random.default_rng(0).random((70, 131)) < 0.3
    assert (unpacked(transposed(packed(flags), 131), 70) == flags.T).all()


@pytest.mark.parametrize("foreign", [p.In(9, 2, 1), p.In(0, 3, 4), p.In(0, 2, 9), p.In(-1, 1, 1)])
def test_a_predicate_of_another_domain_is_refused(foreign):
    with pytest.raises(ValueError, match="another domain"):
        INDEX.match(foreign)


def test_bad_domains_and_cells_are_refused():
    with pytest.raises(ValueError, match="same name"):
        Domain((Column("a", 2), Column("a", 3)))
    with pytest.raises(ValueError, match="needs a value"):
        Column("a", 1, nullable=True)
    with pytest.raises(ValueError, match="only cells"):
        p.one_of(DOMAIN, 0, [2])
