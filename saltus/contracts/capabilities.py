"""What the engine can do."""

from saltus.contracts.results import Answer


class ModelSupport(Answer):
    greeks: list[str]
    """The Greeks that this model has."""


class MethodSupport(Answer):
    type: str
    """The method."""
    estimators: list[str]
    """Those valid for first-order Greeks. Empty for a deterministic method."""
    gamma_estimators: list[str]
    """Those valid for gamma."""


class Combination(Answer):
    """For typical parameters. A score can still be refused on a trade's own steps."""

    model: str
    """The model's type."""
    product: str
    """The product's type."""
    variant: str
    """Which form of the product."""
    auto: str | None
    """The method that `auto` takes. Null if the combination is refused."""
    refusal: str | None
    """Why it is refused, if it is."""
    methods: list[MethodSupport]
    """Every method that may be named."""


class RuleText(Answer):
    method: str
    """The method's type."""
    needs: list[str]
    """What must hold for it to run."""
    prefers: list[str]
    """What must hold besides for `auto` to take it, if a later method can serve."""
    why: str
    """Why it stands where it does."""


class Capabilities(Answer):
    models: dict[str, ModelSupport]
    """By type."""
    products: list[str]
    """The products' types."""
    methods: list[str]
    """The methods' types."""
    rules: list[RuleText]
    """In order: `auto` takes the first whose needs are met."""
    combinations: list[Combination]
    """Which methods and estimators serve each model and product."""
    limits: dict[str, float]
    """The largest sizes that are accepted."""
