# For configs that inherit the plus recipe under this name.
_base_ = ['../methods/plus.py']
