# Tables 5 to 8 on our best recipe, and its SPN beside what could take its place.
# The CRF needs pydensecrf2. benchmarks/tune_crf.py chose its settings on train.
# Twice its ten rounds would add 0.1 there.
config = 'voc_objects'
seeds = [0, 1, 2]
variants = dict(
    full={},
    no_mining={'em.mining': False},
    no_affinity={'em.affinity': False},
    no_refiner={'refiner.type': 'NoRefiner'},
    crf={'refiner': dict(type='DenseCRF', colour=3, far=250, far_weight=16, near_weight=10)},
)
