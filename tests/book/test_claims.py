"""How checks, excuses, faults and proofs combine into one verdict."""

import pytest

from tvlib.book import claims
from tvlib.book.proofs import Proof


@pytest.fixture
def verdict(monkeypatch):
    def stated(*arguments, **options):
        shown = []
        monkeypatch.setattr(claims, "show", lambda *parts: shown.extend(parts))
        claims.claim("P1-c1", *arguments, **options)
        return {**shown[2]["claim"], "html": shown[1]}

    return stated


@pytest.mark.parametrize("options", [{}, {"unless": "Too short."}, {"corrected": True}])
def test_a_fault_is_never_excused(verdict, options):
    found = verdict(True, "numerical", "Fine.", faults=["f1 <b> 0 at step 3", "later"], **options)
    assert (found["verdict"], found["finding"]) == ("fails", "f1 <b> 0 at step 3")
    assert "f1 &lt;b&gt; 0" in found["html"]


def test_without_faults_the_checks_decide(verdict):
    assert verdict(True, "exact", faults=[])["verdict"] == "holds"
    assert verdict(False, "exact", corrected=True)["verdict"] == "corrected"
    assert verdict(False, "exact", unless="Too short.")["verdict"] == "not applicable"
    assert verdict(None, "exact", "Fine.")["finding"] == "The check did not pass."


def test_a_verdict_has_the_evidence_of_its_weakest_part(verdict):
    assert verdict(Proof(True), "proved")["evidence"] == "proved"
    assert verdict(Proof(True), "numerical")["evidence"] == "numerical"
    found = verdict(False, "proved", "So.", corrected=Proof(True, "exact", "z3 gave up."))
    assert (found["evidence"], found["finding"]) == ("exact", "So. z3 gave up.")


def test_an_undecided_proof_neither_holds_nor_fails(verdict):
    assert verdict(Proof(None, "exact", "z3 gave up."), "proved")["verdict"] == "not applicable"
    assert verdict(Proof(False, note="Refuted."), "proved")["verdict"] == "fails"


def test_a_premise_is_named(verdict):
    assert verdict(True, "proved", premise="Taylor's bound")["finding"].endswith("Taylor's bound.")


def test_only_truth_values_and_sentences_are_taken(verdict):
    with pytest.raises(TypeError, match="True or False"):
        verdict([False], "exact")
    with pytest.raises(TypeError, match="sentences"):
        verdict(True, "exact", faults=[[]])
