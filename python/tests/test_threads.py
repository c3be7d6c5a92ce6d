"""The GIL, callbacks, Ctrl-C and fork. The time limits only keep a hang from stalling the suite."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import additive_schwarz as schwarz
from problems import assert_near, poisson

PATIENCE = 60
MATRIX, LOAD = poisson(50, 50), np.ones(2500)
posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs fork or signals")


@pytest.fixture(scope="module")
def exact():
    return spsolve(MATRIX.tocsc(), LOAD)


def slow_solver():
    """One-level Schwarz on a long chain, which needs millions of iterations."""
    matrix = poisson(len(LOAD))
    decomposition = schwarz.Decomposition(matrix, labels=np.arange(len(LOAD)) // 5, coarse="none")
    return schwarz.AdditiveSchwarz(matrix, decomposition, step="fixed", safeguard="off")


def test_threads_that_share_a_solver_get_the_same_bits(exact):
    solver = schwarz.Multilevel(MATRIX)
    operator = solver.aspreconditioner()

    def work(factor):
        return solver.solve(factor * LOAD).x, operator @ (factor * LOAD)

    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(work, range(1, 13)))
    assert np.array_equal(together, [work(factor) for factor in range(1, 13)])
    assert_near(together[2][0], 3 * exact)


def test_a_parallel_solve_gives_the_same_bits_on_any_number_of_threads():
    code = """
import hashlib, numpy, scipy.sparse, additive_schwarz
second = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (200, 200))
x = additive_schwarz.solve(scipy.sparse.kronsum(second, second), numpy.ones(40_000)).x
print(hashlib.sha256(x).hexdigest())
"""
    environments = [os.environ | {"RAYON_NUM_THREADS": threads} for threads in "13"]
    alone, together = (subprocess.check_output([sys.executable, "-c", code], env=env) for env in environments)
    assert alone == together


def test_solves_of_one_solver_overlap():
    solver, meeting = schwarz.Multilevel(MATRIX), threading.Barrier(3, timeout=PATIENCE)
    with ThreadPoolExecutor(3) as threads:
        results = list(threads.map(lambda _: solver.solve(LOAD, callback=lambda x: meeting.wait()), range(3)))
    assert all(result.nit > 1 for result in results)


def test_an_exception_in_a_callback_comes_back_as_itself(exact):
    solver, error, callers = schwarz.Multilevel(MATRIX), LookupError("mine"), []

    def fail(x):
        callers.append(threading.current_thread())
        raise error

    with pytest.raises(LookupError) as raised:
        solver.solve(LOAD, callback=fail)
    assert raised.value is error and raised.traceback[-1].name == "fail"
    assert callers == [threading.current_thread()]
    assert_near(solver.solve(LOAD).x, exact)


def test_an_exception_in_a_function_on_a_later_mesh_comes_back_as_itself():
    def source(x, y):
        if len(x) > 2000:
            raise LookupError("mine")
        return 1.0

    with pytest.raises(LookupError, match="mine"):
        schwarz.Equation(schwarz.Mesh.box((2, 2)), source=source, dirichlet=0).solve_adaptively(1e-3)


def test_a_callback_may_change_its_iterate_and_use_the_same_solver(exact):
    solver, inner = schwarz.Multilevel(MATRIX), []

    def meddle(x):
        x[:] = np.nan
        inner.append(solver.solve(2 * LOAD).x)

    assert_near(solver.solve(LOAD, callback=meddle).x, exact)
    assert_near(inner[-1], 2 * exact)


def test_a_system_cannot_be_changed_while_it_solves():
    system = schwarz.Equation(schwarz.Mesh.box((40, 40)), source=1, dirichlet=0).assemble()
    with pytest.raises(RuntimeError, match="in use"):
        system.solve(callback=lambda x: system.set_source(2))
    system.set_source(3)
    assert system.flux(system.solve().x) == pytest.approx(3)


@posix_only
def test_ctrl_c_from_another_thread_ends_a_solve_before_its_last_iteration():
    """That thread can run only if the solve has released the GIL."""
    solver = slow_solver()
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        solver.solve(LOAD, maxiter=10**5)
    assert not solver.solve(0 * LOAD).x.any()


@posix_only
def test_ctrl_c_ends_work_that_reads_no_flag_and_the_interpreter_can_exit(tmp_path):
    """Reading a pipe that nobody writes to stands for a long set-up."""
    os.mkfifo(tmp_path / "pipe")
    code = "import additive_schwarz; additive_schwarz.Mesh.read('pipe')"
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stderr=subprocess.PIPE, text=True) as child:
        with open(tmp_path / "pipe", "w"):
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=PATIENCE)[1].endswith("KeyboardInterrupt\n")


@posix_only
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("is_during_a_solve", [False, True])
def test_a_forked_child_solves_with_what_it_inherits(exact, is_during_a_solve):
    solver, context, exits = schwarz.Multilevel(MATRIX), multiprocessing.get_context("fork"), []
    operator = solver.aspreconditioner()
    product = operator @ LOAD

    def in_child():
        assert_near(solver.solve(LOAD).x, exact)
        assert_near(schwarz.solve(MATRIX, LOAD).x, exact)
        assert np.array_equal(operator @ LOAD, product)

    def fork(x=None):
        if not exits:
            child = context.Process(target=in_child, daemon=True)
            child.start()
            child.join(PATIENCE)
            exits.append(child.exitcode)

    assert_near(solver.solve(LOAD, callback=fork if is_during_a_solve else None).x, exact)
    fork()
    assert exits == [0]


@posix_only
def test_a_solve_that_is_under_way_raises_in_the_child():
    code = """
import os, numpy, scipy.sparse, additive_schwarz
children = []
try:
    matrix = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (5000, 5000))
    additive_schwarz.solve(matrix, numpy.ones(5000), callback=lambda x: children or children.append(os.fork()))
    os.wait()
    print("solved")
except RuntimeError as error:
    print(error)
"""
    lines = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=PATIENCE).splitlines()
    assert lines == ["the call was under way at a fork, and goes on in the parent alone", "solved"]
