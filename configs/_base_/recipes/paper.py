# The paper's networks, with what keeps their loop from wearing the objects away. None of this
# changes a figure that the paper states. docs/method.md gives the reason for each setting.
_base_ = ['../schedules/paper.py']

recipe = 'paper'
view = dict(aligned=True)
em = dict(keep_areas=True)
unary = dict(model=dict(dice=1.0))
confidence = dict(model=dict(among_tags=True))
pairwise = dict(
    model=dict(
        dice=3.0,
        jitter=0.07,
        joint_gates=True,
        merge='mean',
        passes=3,
        predict_passes=6,
        predict_floor=1e-3,
    )
)
_base_.unary.pipeline[0].centred = True
