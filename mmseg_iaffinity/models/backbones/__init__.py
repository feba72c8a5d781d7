"""Backbones, and the loading of their ImageNet weights."""
