import runpy

import pytest

import rdvopt


@pytest.fixture
def posed():
    """A problem from a function that writes its model."""

    def problem(write):
        class Posed(rdvopt.Problem, abstract=True):
            _name = "posed"

            def formulate(self, model):
                write(model)

        return Posed()

    return problem


@pytest.fixture(scope="session")
def example(examples):
    return lambda file, name: runpy.run_path(str(examples / f"{file}.py"))[name]
