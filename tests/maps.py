"""Writes georeferenced files with GDAL."""

import rasterio

PLACE = dict(crs='EPSG:32640', transform=rasterio.Affine(10, 0.5, 327000, 0.25, -10, 2790000))


def write_map(path, values, finish=None, driver='GTiff', **options):
    """`values` is (bands, H, W)."""
    shape = dict(zip(('count', 'height', 'width'), values.shape), dtype=values.dtype)
    with rasterio.open(path, 'w', driver, **shape, **PLACE | options) as file:
        file.write(values)
        if finish:
            finish(file)
    return path
