# The gate options of the paper's configs, on the light backbone: do they learn?
config = 'voc_lite'
seeds = [0]
common = {
    'em.steps': 1,
    'pairwise.model': dict(
        shared_gates=False, gates='signed', merge='max', propagate='probabilities', passes=1
    ),
}
variants = dict(
    paper_gates={},
    paper_gates_and_optimiser={
        'pairwise.optim_wrapper': dict(
            _delete_=True,
            optimizer=dict(
                type='SGD', lr=1e-5 * 81 * 81, momentum=0.9, weight_decay=5e-4 / 81 / 81
            ),
            clip_grad=dict(max_norm=1),
        ),
        'pairwise.param_scheduler.power': 0.5,
    },
)
