# An earlier path, kept for the configs that inherit it.
_base_ = ['../recipes/plus.py']
