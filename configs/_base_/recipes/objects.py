# Sizeable objects on a background.
_base_ = ['shared.py']
