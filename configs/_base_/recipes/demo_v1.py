# The demo on EfficientNet-Lite0, as it first was. `recipe=demo_v1` brings it back.
_base_ = ['../schedules/lite.py']

view = dict(size=(192, 192))
superpixels = dict(min_size=30)
em = dict(steps=3)

classifier = dict(iterations=300, batch_size=64)
seeds = dict(foreground=0.6, background=0.5)
unary = dict(iterations=150)
confidence = dict(iterations=100)
pairwise = dict(iterations=150, batch_size=4)
