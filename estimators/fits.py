"""The table in which every outcome model reports its groups: one line a group, with these columns."""

(
    SHARE,  # the group's weight in the overall average
    EFFECT,  # the mean prediction under treatment, less that without
    EFFECT_VARIANCE,
    BASELINE,  # the mean prediction without treatment; needed for ratios only
    BASELINE_VARIANCE,
    COVARIANCE,  # of the effect and the baseline
    CLUSTER_VARIANCE,
    RESIDUAL_VARIANCE,
    LOG_LIKELIHOOD,
    NOTES,
    PROBES,  # from here on: the value and the variance of each probe, a contrast of [intercept, columns]
) = range(11)
