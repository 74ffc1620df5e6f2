"""Time GDAL's viewshed in process. `sight.py` runs this with a Python that has GDAL's bindings.

Reads a .npz with a surface model at 1 m, its northwest corner and observers; prints JSON.
"""

import json
import sys
import time

import numpy as np
from osgeo import gdal

job = np.load(sys.argv[1])
surface, (west, north) = job["surface"], job["corner"]
raster = gdal.GetDriverByName("MEM").Create("", *surface.shape[::-1], 1, gdal.GDT_Float32)
raster.SetGeoTransform((west, 1, 0, north, 0, -1))
band = raster.GetRasterBand(1)
band.WriteArray(surface)
seconds, seen = [], []
for (x, y, z), users in zip(job["observers"].tolist(), job["users"], strict=True):
    above_m = z - float(surface[int(north - y), int(x - west)])
    tries = []
    for _ in range(int(job["repeats"])):
        start = time.perf_counter()
        view = gdal.ViewshedGenerate(
            band,
            "MEM",
            "",
            [],
            x,
            y,
            above_m,
            float(job["user_height_m"]),
            1,
            0,
            0,
            -1,
            0,
            gdal.GVM_Edge,
            float(job["radius_m"]),
        )
        tries.append(time.perf_counter() - start)
    seconds.append(min(tries))
    left, _, _, top, _, _ = view.GetGeoTransform()
    visible = view.GetRasterBand(1).ReadAsArray()
    row, column = (top - users[:, 1]).astype(int), (users[:, 0] - left).astype(int)
    seen.append(
        visible[row.clip(0, len(visible) - 1), column.clip(0, visible.shape[1] - 1)].tolist()
    )
print(json.dumps({"seconds": seconds, "seen": seen}))
