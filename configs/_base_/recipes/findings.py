# Findings, which most images lack. See docs/recipes.md.
_base_ = ['findings_v1.py']

recipe = 'findings'
# Given few images without findings, the network would know them by heart, and a speck of anything
# else would tell it the tags. So vary them, and ask for more cells.
seeds = dict(
    few_clean=dict(
        vary=True,
        network=dict(model=dict(peak_share=0.005)),
    )
)
