# An earlier path, kept for the configs that inherit it.
_base_ = ['../../former/paper_v1/recipe.py']
