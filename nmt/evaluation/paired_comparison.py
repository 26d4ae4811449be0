"""Scores several systems on one test set, ranks them, and tests their differences.

Shapes: N sentences, K statistics, R runs of one system, D resamples.
"""

import math
from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from nmt.base.logs import log
from nmt.corpus.testset import TestSet
from nmt.evaluation import significance
from nmt.evaluation.comparison import Comparison, Difference, Estimate, SystemResult
from nmt.evaluation.metrics import make_metrics
from nmt.evaluation.metrics.metric import Floats, Metric
from nmt.evaluation.outputs import Costs, Output, SystemOutputs
from nmt.evaluation.overlap import NOTICEABLE_CHANGE, Overlap
from nmt.evaluation.settings import SignificanceSettings
from nmt.evaluation.significance import ALPHA
from nmt.evaluation.verdict import describe_outcome

BEST = 0  # This is the index of the best system.


class PairedComparison:
    """The statistics of several systems on the same sentences, from which all scores and tests are computed.

    The first metric is the primary metric. `systems` is sorted by it, with the best system first. Methods refer to a
    system by its index in that list, and to a metric by its name.
    """

    def __init__(self, systems: Sequence[SystemOutputs], test_set: TestSet, settings: SignificanceSettings) -> None:
        self.test_set = test_set
        self._settings = settings
        self.metrics = make_metrics(test_set.references, settings, test_set.sources)
        self.primary_metric = settings.metrics[0]
        self.overlap = Overlap.of_any([system.overlap for system in systems])

        unsorted = {
            name: [_system_statistics(metric, system) for system in systems] for name, metric in self.metrics.items()
        }
        ranking = _rank(self.metrics[self.primary_metric], unsorted[self.primary_metric])
        self.systems = [systems[index] for index in ranking]
        # The index is [metric][system], and each item is [R, N, K].
        self.statistics = {name: [unsorted[name][index] for index in ranking] for name in self.metrics}

    def comparison(self, baseline: str | None) -> Comparison:
        """Test every system against the one named `baseline`, or against the best system if that is None."""
        baseline_index = self._index_of(baseline) if baseline else BEST
        self._warn_if_too_few_draws()
        scores = {name: _Scores(metric, self.statistics[name], self._settings) for name, metric in self.metrics.items()}
        differences = {name: scores[name].test_against(baseline_index) for name in self.metrics}

        # The verdict is about the best system, so it needs tests against that system too.
        from_baseline = differences[self.primary_metric]
        from_best = from_baseline
        if baseline_index != BEST:
            from_best = scores[self.primary_metric].test_against(BEST)
            # Both sets of tests compare the best system with the baseline, but may correct its p-value differently.
            # The larger p-value is used in both, so that the verdict agrees with the table.
            stricter = max(from_baseline[BEST], from_best[baseline_index], key=lambda difference: difference.p)
            from_baseline[BEST] = _with_outcome_of(stricter, from_baseline[BEST])
            from_best[baseline_index] = _with_outcome_of(stricter, from_best[baseline_index])

        results = []
        for index in range(len(self.systems)):
            estimates = {name: scores[name].estimate(index, differences[name].get(index)) for name in self.metrics}
            results.append(self._system_result(index, estimates))
        verdict = describe_outcome(results, self.primary_metric, from_best, baseline_index)
        return Comparison(
            verdict=verdict + self._verdict_on_unseen(results),
            baseline=self.systems[baseline_index].name,
            test_set=self.test_set.name,
            sentences=len(self.test_set.references[0]),
            method=self._describe_method(),
            signatures={name: metric.signature for name, metric in self.metrics.items()},
            systems=results,
        )

    @property
    def sentence_metric(self) -> str:
        """The metric that compares single sentences. It is chrF if possible, since BLEU is erratic on one sentence."""
        return "chrf" if "chrf" in self.metrics else self.primary_metric

    def sentence_scores(self, metric: str, system: int) -> Floats:
        """Return the score of each sentence in the system's first run."""
        return self.metrics[metric].sentence_scores(self.statistics[metric][system][0])

    def second_system(self, baseline: str) -> int:
        """Return the system to show beside the best one: the baseline, or the second best if the baseline is best."""
        baseline_index = self._index_of(baseline)
        if baseline_index == BEST and len(self.systems) > 1:
            return BEST + 1
        return baseline_index

    def _index_of(self, name: str) -> int:
        return [system.name for system in self.systems].index(name)

    def _system_result(self, index: int, estimates: dict[str, Estimate]) -> SystemResult:
        system = self.systems[index]
        if unseen := self.overlap.unseen:
            for name, metric in self.metrics.items():
                score = significance.mean_score(metric, self.statistics[name][index][:, unseen])
                estimates[name] = replace(estimates[name], unseen=score)
        return SystemResult(
            name=system.name,
            paths=[output.path for output in system.outputs],
            scores=estimates,
            costs=_mean_costs(system.outputs),
            settings=system.settings,
            seen_in_training=system.overlap.count,
            pretrained=system.outputs[0].pretrained,
            training_is_known=system.overlap.is_complete,
        )

    def _verdict_on_unseen(self, results: Sequence[SystemResult]) -> str:
        """Return what the verdict must add if sentences that a system was trained on change the scores."""
        name = self.primary_metric
        if self.overlap.seen and all(self.overlap.seen):
            return " But every one of the sentences was seen in training, so this says nothing about new text."
        estimates = [result.scores[name] for result in results]
        if all(each.unseen is None or abs(each.unseen - each.score) < NOTICEABLE_CHANGE for each in estimates):
            return ""
        statistics = [system[:, self.overlap.unseen] for system in self.statistics[name]]
        ranking = _rank(self.metrics[name], statistics)
        scores = _Scores(self.metrics[name], [statistics[index] for index in ranking], self._settings)
        ranked = [replace(results[old], scores={name: scores.estimate(new, None)}) for new, old in enumerate(ranking)]
        outcome = describe_outcome(ranked, name, scores.test_against(BEST), BEST)
        return f" On the {len(self.overlap.unseen):,} sentences that were not seen in training, {outcome}"

    def _describe_method(self) -> str:
        settings = self._settings
        if settings.test == "bootstrap":
            test = "the paired bootstrap"
        else:
            test = f"approximate randomisation with {settings.trials:,} trials"
        comparison_count = len(self.systems) - 1
        if comparison_count > 1:
            test += f", with Holm's correction for {comparison_count} comparisons"
        return f"95% intervals from {settings.resamples:,} resamples; p by {test}; seed {settings.seed}"

    def _warn_if_too_few_draws(self) -> None:
        setting = "resamples" if self._settings.test == "bootstrap" else "trials"
        draw_count = getattr(self._settings, setting)
        smallest_corrected_p = (len(self.systems) - 1) / (draw_count + 1)
        if smallest_corrected_p > ALPHA:
            log.warning(f"no difference among {len(self.systems)} systems can be significant; raise {setting}")


class _Scores:
    """The scores of several systems under one metric, and the tests between them."""

    def __init__(self, metric: Metric, statistics: Sequence[Floats], settings: SignificanceSettings) -> None:
        self._metric = metric
        self._statistics = statistics  # each [R, N, K]
        self._settings = settings
        self._run_scores = [metric.score(system.sum(1)) for system in statistics]  # each [R]
        self._resampled = significance.bootstrap_scores(
            metric, statistics, settings.resamples, settings.seed
        )  # each [D]

    def estimate(self, system: int, difference: Difference | None) -> Estimate:
        run_scores = self._run_scores[system]
        low, high = significance.confidence_interval(self._resampled[system])
        spread = float(run_scores.std(ddof=1)) if len(run_scores) > 1 else None
        return Estimate(float(run_scores.mean()), low, high, spread, difference)

    def test_against(self, baseline: int) -> dict[int, Difference]:
        """Return the difference of every other system from the system `baseline`."""
        settings = self._settings
        statistics = self._statistics
        run_scores = self._run_scores
        resampled = self._resampled
        others = [system for system in range(len(statistics)) if system != baseline]

        points = {system: float(run_scores[system].mean() - run_scores[baseline].mean()) for system in others}
        p_bootstrap = [
            significance.bootstrap_p_value(resampled[system], resampled[baseline], points[system]) for system in others
        ]
        other_statistics = [statistics[system] for system in others]
        p_randomization = significance.randomization_p_values(
            self._metric, other_statistics, statistics[baseline], settings.trials, settings.seed
        )
        p_corrected = significance.holm_correction(p_bootstrap if settings.test == "bootstrap" else p_randomization)

        differences = {}
        for index, system in enumerate(others):
            # The tests cover only the choice of sentences. The randomness of training shows between seeds.
            seed_error = _standard_error_of_difference(run_scores[system], run_scores[baseline])
            differences[system] = Difference(
                points=points[system],
                p=p_corrected[index],
                significant=p_corrected[index] <= ALPHA and abs(points[system]) > 2 * seed_error,
                p_bootstrap=p_bootstrap[index],
                p_randomization=p_randomization[index],
            )
        return differences


def _system_statistics(metric: Metric, system: SystemOutputs) -> Floats:
    return np.stack([metric.measure(output.translations) for output in system.outputs])  # [R, N, K]


def _rank(metric: Metric, systems: Sequence[Floats]) -> list[int]:
    """Return the indices of the systems from best to worst. Systems that tie keep their order."""
    quality = [metric.direction * significance.mean_score(metric, system) for system in systems]
    return sorted(range(len(systems)), key=lambda index: -quality[index])


def _standard_error_of_difference(first: Floats, second: Floats) -> float:
    """Return the standard error of the difference of two means of run scores. A single run adds no variance."""
    variances = [scores.var(ddof=1) / len(scores) for scores in (first, second) if len(scores) > 1]
    return math.sqrt(sum(variances))


def _with_outcome_of(decisive: Difference, difference: Difference) -> Difference:
    """Return `difference` with the corrected p-value and the significance of `decisive`."""
    return replace(difference, p=decisive.p, significant=decisive.significant)


def _mean_costs(outputs: Sequence[Output]) -> Costs:
    """Return the mean of each cost that is known for all the runs."""
    means = {}
    for cost in fields(Costs):
        values = [getattr(output.costs, cost.name) for output in outputs]
        if None not in values:
            means[cost.name] = sum(values) / len(values)
    return Costs(**means)
