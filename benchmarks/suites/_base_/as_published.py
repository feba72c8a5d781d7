# Takes our additions out of a config. The geometry stays right, and the floor under the SPN's
# logarithm stays, as neither is part of the method.
_as_published = dict(
    em=dict(keep_areas=False),
    unary=dict(model=dict(dice=0)),
    confidence=dict(model=dict(among_tags=False), start_from_unary=False),
    pairwise=dict(
        model=dict(
            shared_gates=False,
            gates='signed',
            propagate='probabilities',
            merge='max',
            passes=1,
            predict_passes=None,
            joint_gates=False,
            dice=0,
            jitter=0,
        )
    ),
)
