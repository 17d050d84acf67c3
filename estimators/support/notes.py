"""The notes that a fit can make about itself, such as that a variance was estimated as zero.

Each note is one bit of an integer, so that compiled code can make them and a store can keep them for every replicate.
Stores keep the bits, so never renumber them.
"""

FEWER_GROUPS = 1
ONE_CLUSTER = 2
VARIANCE_NOT_IDENTIFIED = 4
ALIASED_COLUMNS = 8
ZERO_VARIANCE = 16
EXACT_FIT = 32
MODEL_BASED_SE = 64
MERGED_GROUPS = 128
SEPARATION = 256
CONSTANT_OUTCOME = 512
NO_CONTEXT = 1024
JOINED_GROUPS = 2048
NO_COUNTERPART = 4096
SIMPLER_CURVE = 8192
NOT_ESTIMABLE = 16384  # never stored: the estimate fails instead

#: For each bit, its CF flag meaning and a phrase for people.
MEANINGS = {
    FEWER_GROUPS: ("fewer_groups", "fewer groups than asked for: too few distinct prevalences"),
    ONE_CLUSTER: ("one_cluster", "a group of one cluster: fitted without a random intercept"),
    VARIANCE_NOT_IDENTIFIED: (
        "variance_not_identified",
        "cluster variance not identified: fitted without a random intercept",
    ),
    ALIASED_COLUMNS: ("aliased_columns", "constant or aliased columns dropped"),
    ZERO_VARIANCE: ("zero_variance", "cluster variance estimated as zero"),
    EXACT_FIT: ("exact_fit", "no residual variation: the model fits exactly"),
    MODEL_BASED_SE: ("model_based_se", "too few clusters for a robust SE: model-based SE used"),
    MERGED_GROUPS: ("merged_groups", "groups with too few clusters merged with a neighbour"),
    SEPARATION: ("separation", "separation: some fitted risks are 0 or 1, so the SE is unreliable"),
    CONSTANT_OUTCOME: ("constant_outcome", "a group whose outcome never varies: its effect is zero"),
    NO_CONTEXT: ("no_context", "no latent context found: treatment varies no more by cluster than by chance"),
    JOINED_GROUPS: ("joined_groups", "groups with too little contrast joined a neighbour"),
    NO_COUNTERPART: (
        "no_counterpart",
        "in a group, some rows have a propensity of 0 or 1, so no row of the other treatment stands for them",
    ),
    SIMPLER_CURVE: ("simpler_curve", "prevalences are too alike for a quadratic in them, so terms were left out"),
}


def phrases(bits: int) -> list[str]:
    """Return the phrase of each note whose bit is set."""
    return [phrase for bit, (_, phrase) in MEANINGS.items() if bits & bit]
