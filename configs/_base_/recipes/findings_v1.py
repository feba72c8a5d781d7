# An earlier path, kept for the configs that inherit it.
_base_ = ['../../former/findings_v1/recipe.py']
