import random

import pytest
import toy
from mitiq import zne

from mitiq_mixed import MixedExpFactory, MixedFactory, MixedPolyFactory, MixedRichardsonFactory


def outcome(job):
    return toy.Exact(job.mode)(job.circuit, job.shots)


@pytest.mark.parametrize(
    "build",
    [
        lambda **options: MixedRichardsonFactory([1], [1, 2], **options),
        lambda **options: MixedPolyFactory([1], [1, 3, 5], 2, **options),
        lambda **options: MixedExpFactory([1], [1, 3], **options),
        MixedFactory,
    ],
)
def test_outcomes_in_any_order_and_twice_give_the_value_of_a_run_in_line(build, tmp_path):
    device, calls = toy.exact_device(max_shots_per_job=3000)

    def reopen():
        return build(budget=5000, checkpoint=tmp_path / "run.jsonl").by_hand(toy.CIRCUIT, device)

    while jobs := reopen().jobs():
        assert reopen().jobs() == jobs
        random.Random(0).shuffle(jobs)
        for job in jobs:
            assert reopen().record(job.id, outcome(job))
        assert not reopen().record(jobs[0].id, outcome(jobs[0]))
    assert not calls

    factory = build(budget=5000)
    zne.execute_with_zne(toy.CIRCUIT, device, factory=factory)
    assert reopen().result() == factory.result


def test_two_open_runs_see_each_others_outcomes(tmp_path):
    first, second = (
        MixedRichardsonFactory([1], [1, 3], shots=50, checkpoint=tmp_path / "run.jsonl").by_hand(
            toy.CIRCUIT, toy.exact_device()[0]
        )
        for _ in range(2)
    )
    for run, job in zip([second, first, second], first.jobs(), strict=True):
        run.record(job.id, outcome(job))
    assert first.result().value == second.result().value == pytest.approx(toy.PAPER_VALUE)


def test_mistakes_are_named_and_cost_nothing():
    run = MixedRichardsonFactory([1], [1, 3], shots=50).by_hand(toy.CIRCUIT, toy.exact_device()[0])
    job = run.jobs()[0]
    with pytest.raises(ValueError, match="not a job of this run"):
        run.record("0123abcd-0-0", 0.5)
    with pytest.raises(ValueError, match="logical executor at scale 1"):
        run.record(job.id, float("nan"))
    assert run.record(job.id, outcome(job))
    assert [point.shots for point in run.points] == [50]
    with pytest.raises(ValueError, match="2 jobs still lack"):
        run.result()
