import pytest

from streamsep.pipeline.frontend.faults import FaultEvent, FaultEvents


@pytest.mark.parametrize(
    ("blocks", "turns"),
    [
        ("........", []),
        ("..xx....", [FaultEvent.BEGAN]),
        ("..xx.xx..", [FaultEvent.BEGAN, FaultEvent.ENDED]),
        ("xxxx...." * 50, [FaultEvent.BEGAN, FaultEvent.ENDED]),
        (("xxxx" + "." * 130) * 2, [FaultEvent.BEGAN, FaultEvent.ENDED] * 2),
    ],
    ids=["sound", "brief", "flickering", "chronic", "rare"],
)
def test_only_a_lasting_and_rare_fault_is_forgotten(blocks, turns):
    watch = FaultEvents()
    assert [turn for block in blocks if (turn := watch.update(block == "x", 0.25))] == turns
