"""Every public parameter is explained."""

from tools.book import api


def everything(entries):
    for entry in entries:
        yield entry
        yield from everything(entry.members)


def test_every_parameter_is_explained():
    found = [fault for entry in everything(api.entries()) for fault in api.faults(entry)]
    assert not found, "\n".join(found)


def test_inherited_methods_and_returned_classes_are_reached():
    names = {entry.name for entry in everything(api.entries())}
    assert {
        "RandomEffects.fit",
        "RandomEffectsFit.summary",
        "checks.leave_one_out",
        "checks.Check.plot",
    } <= names


def test_an_unexplained_parameter_is_noticed():
    def pool(data, level, seed):
        """Pool.

        Parameters
        ----------
        data
            The studies.
        level
        draws
            No longer a parameter.
        """

    assert api.faults(api.Entry("pool", "function", pool)) == [
        "pool does not explain level",
        "pool does not explain seed",
        "pool has no draws",
    ]
    assert api.faults(api.Entry("bare", "function", lambda: None)) == ["bare has no docstring"]
