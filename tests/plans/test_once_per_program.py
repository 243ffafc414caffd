"""Work that the ways to pose one job share is done once, and never handed to another job."""

import gc
import weakref

import numpy as np

import pl_gradest as ge
from pl_gradest.applications.rdm import problems
from pl_gradest.methods.sampling import grouping
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.plans.program import Program, once_per_program
from pl_gradest.plans.ways import EVEN


def test_it_keeps_a_result_for_each_program_and_arguments():
    filled = once_per_program(lambda _, number: np.full(1, number))
    program, equal = Program(1, ()), Program(1, ())
    assert filled(program, 2) is filled(program, 2)
    assert filled(program, 3) == 3
    assert filled(equal, 2) is not filled(program, 2)


def test_a_result_goes_with_its_program():
    # Otherwise a new program at the same address would get it.
    program, zeros = Program(1, ()), once_per_program(lambda _: np.zeros(1))
    result = weakref.ref(zeros(program))
    assert result() is not None
    del program
    gc.collect()
    assert result() is None


def test_words_that_two_bounds_want_in_one_order_are_grouped_once(monkeypatch):
    grouped, ways = [], grouping._ways

    def counting(program, units, spread):
        grouped.append(program.probes)
        return ways(program, units, spread)

    monkeypatch.setattr(grouping, "_ways", counting)
    monkeypatch.setattr(problems, "ways_for", lambda *_: [EVEN])
    # The complex elements are bounded part by part, and then jointly.
    assert ge.plan(ge.jobs.rdm(6, 2), 0.01, method="sampling")._schedule.pairs
    assert sum(all(isinstance(v, PauliInvolution) for v in own) for own in grouped) == 1
