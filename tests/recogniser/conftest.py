import pytest

from skwind import CallRecogniser, ConvolutionalNetwork
from skwind.datasets import make_survey


@pytest.fixture(scope="session")
def two_species():
    """Whistles and rasps, which share a band."""
    return make_survey(8, 24, call=["whistle", "rasp"], snr=(12, 22), random_state=0)


@pytest.fixture(scope="session")
def whistles(two_species):
    """The same recordings with only the whistles labelled, so that the rasps are background."""
    X, y = two_species
    return X, [table[table.label == "whistle"] for table in y]


@pytest.fixture(scope="session")
def quick():
    """A recogniser that trains in a second or two."""

    def quick(steps=120, networks=1, **parameters):
        return CallRecogniser(ConvolutionalNetwork(steps, networks), **parameters)

    return quick


@pytest.fixture(scope="session")
def recogniser(quick, whistles):
    X, y = whistles
    return quick(networks=2).fit(X[:5], y[:5])
