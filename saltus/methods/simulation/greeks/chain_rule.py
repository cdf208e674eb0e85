"""From a payoff's responses to the samples of a Greek, by any estimator that needs no bump."""

from saltus.market.greeks import Greek
from saltus.methods.simulation.greeks.spread_theta import spread_theta
from saltus.methods.simulation.planning.estimators import SCORING, Choice, Estimator
from saltus.methods.simulation.sampling.paths import PathSetup
from saltus.methods.simulation.sampling.responses import PayoffBlock
from saltus.methods.simulation.sampling.scores import TimesScore, centred, centred_across_scrambles, uncentred
from saltus.numerics.arrays import Array
from saltus.numerics.linear.blocks import weighted_sum


def _centring(setup: PathSetup) -> TimesScore:
    """Returns the centring that is valid for this setup's paths."""
    if setup.spec.method.importance_sampling:
        return uncentred
    return centred_across_scrambles if setup.spec.method.sequence == "sobol" else centred


class ChainRule:
    """Samples one Greek without a bump, by chaining a payoff's derivatives in the steps to the steps' own tangents."""

    def __init__(self, setup: PathSetup, greek: Greek, choice: Choice) -> None:
        self._greek = greek
        self._estimator = choice.estimator
        self._drift_slopes = setup.drift_slopes(greek)
        self._discount_slope = setup.timeline.discount_slope(greek)
        self._centring = _centring(setup)
        options = setup.spec.method
        is_centred = options.option(
            "center_score", setup.sampler.centres_named_scores or options.estimator not in SCORING
        )
        self._times_score = self._centring if is_centred else uncentred
        self._spreads = choice.spreads

    def samples(self, block: PayoffBlock) -> Array:
        unweighted = self._gamma(block) if self._greek.is_gamma else self._first_order(block)
        return block.paths.weighted(unweighted, self._estimator)

    def through_steps(self, block: PayoffBlock) -> Array:
        """Returns the estimator's response, times the tangents of the steps and of the drift."""
        samples = weighted_sum(self._drift_slopes, block.response(self._estimator).by_mean)
        direction = self._greek.direction
        if direction and direction in (slopes := block.model_slopes(self._estimator)):
            samples += self._along_greek(slopes[direction])
        return samples

    def _along_greek(self, slopes: Array) -> Array:
        """Turns slopes in the Greek's parameter into slopes in its own variable, which is usually the same."""
        return slopes if self._greek.wrt_slope == 1 else self._greek.wrt_slope * slopes

    def _first_order(self, block: PayoffBlock) -> Array:
        samples = self.through_steps(block)
        value = block.value(self._estimator)
        other_score = block.paths.steps.score(self._greek.direction)
        if other_score is not None:
            other_score = self._along_greek(other_score)
        if self._estimator is Estimator.LIKELIHOOD_RATIO:
            samples = self._times_score(value, samples if other_score is None else samples + other_score)
        elif other_score is not None:
            samples += self._times_score(value, other_score)
        if self._spreads:
            samples += self._along_greek(spread_theta(block, self._spreads, self._estimator, self._times_score))
        if self._discount_slope:
            samples += self._discount_slope * value
        return samples

    def _gamma(self, block: PayoffBlock) -> Array:
        """With f′ and f″ in the log of the spot, gamma is (f″ − f′)/spot²: Broadie and Kaya, eq. (13), (15), (16)."""
        paths = block.paths
        match self._estimator:
            case Estimator.CONDITIONAL:
                bend = block.conditional_bend(self._centring)
            case Estimator.LIKELIHOOD_RATIO:
                bend = self._times_score(block.plain, paths.second_spot_score() - paths.spot_score())
            case Estimator.LR_PATHWISE:
                bend = self._times_score(block.pathwise.by_log_spot - block.plain, paths.spot_score())
            case Estimator.PATHWISE_LR:
                slope = block.pathwise.by_log_spot
                bend = self._times_score(slope, paths.spot_score()) - slope
            case _:
                raise ValueError(f"{self._estimator} gives no gamma")
        gamma: Array = bend * self._greek.forward_slope**2
        return gamma
