# The whole method on generated images, in about a minute and with no download.
_base_ = ['_base_/schedules/lite.py']

dataset = dict(type='GeneratedCreatures', data_root=None, train_images=160, val_images=64, size=128)
view = dict(size=(192, 192))
superpixels = dict(min_size=30)
em = dict(steps=3)

classifier = dict(iterations=300, batch_size=64)
seeds = dict(foreground=0.6, background=0.5)
unary = dict(iterations=150)
confidence = dict(iterations=100)
pairwise = dict(iterations=150, batch_size=4)
