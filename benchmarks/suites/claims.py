# Tables 5 to 8 on our best recipe, and its SPN beside what could take its place.
config = 'voc_objects'
seeds = [0, 1, 2]
# These need pydensecrf2. benchmarks/tune_crf.py chose both on train, and twice their ten rounds
# would add at most 0.1. New images have softer scores, in which the first one erases objects.
_for_labels = dict(type='DenseCRF', colour=3, far=250, far_weight=16, near_weight=10)
_for_new_images = dict(type='DenseCRF', colour=3, far=40, far_weight=4, near_weight=3)
variants = dict(
    full={},
    no_mining={'em.mining': False},
    no_affinity={'em.affinity': False},
    no_refiner={'refiner.type': 'NoRefiner'},
    crf={'refiner': _for_labels, 'title': 'CRF tuned for training labels'},
    mild_crf={'refiner': _for_new_images, 'title': 'CRF tuned for new images'},
)
