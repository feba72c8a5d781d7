# The paper's loop on cached features. docs/method.md lists each way in which it departs.
_base_ = ['../models/lite.py', '../runtime.py']


def _schedule(iterations: int, batch_size: int, lr: float, weight_decay: float) -> dict:
    return dict(
        iterations=iterations,
        batch_size=batch_size,
        optim_wrapper=dict(
            optimizer=dict(type='AdamW', lr=lr, weight_decay=weight_decay, fused=True)
        ),
        param_scheduler=dict(type='PolyLR', power=0.9),
        warm_start=True,
    )


classifier = _schedule(2000, 128, 1e-2, 3)
unary = _schedule(500, 16, 2e-3, 0.05)
confidence = _schedule(300, 16, 2e-3, 0.05)
pairwise = _schedule(400, 4, 1e-2, 0.01)
psa = _schedule(400, 4, 1e-2, 0.01)  # the pairwise network's budget
del _schedule
