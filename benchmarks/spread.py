"""How often the presets' blocked links fail their reliability, against traced path losses.

python benchmarks/spread.py CITY_DIR LINKS.csv [CITY_DIR LINKS.csv ...]

A table has a row for each link: tx_lon, tx_lat, tx_height_m, the same for rx, frequency_ghz, and
the losses loss_db and diffuse_db, which add in power. Each preset is tried with its model's own
spread and with the preset's.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
from cities import city_files

import geoplan
from geoplan.radio.budget import LinkBudget
from geoplan.radio.path_loss.free_space import free_space_loss_db
from geoplan.radio.propagation import LinkGeometry, model_loss_db, shadowing_margin_db
from geoplan.radio.units import from_db, to_db
from geoplan.settings import Radio

PRESETS = ("lte-700", "nr-3.5", "mmwave-28")
CAP_DB = 50.0
"""Over free space. A tracer finds weaker paths only by chance."""


def blocked_links(folder: Path, table: Path) -> pd.DataFrame:
    """Return the frequency, length and traced loss of the links that the city blocks."""
    city, links = geoplan.read_scene(**city_files(folder))._read.city, pd.read_csv(table)
    project, ends = pyproj.Transformer.from_crs(4326, city.crs, always_xy=True).transform, []
    for end in ("rx", "tx"):
        xy = np.column_stack(project(links[f"{end}_lon"], links[f"{end}_lat"]))
        ends.append(np.column_stack([xy, city.ground_m(xy) + links[f"{end}_height_m"]]))
    gain = np.nansum(from_db(-links[["loss_db", "diffuse_db"]].to_numpy()), axis=1)
    links = links.assign(
        distance_m=np.linalg.norm(ends[0] - ends[1], axis=1), traced_db=-to_db(gain.clip(1e-30))
    )
    return links[~city.line_of_sight(*ends)]


def describe(radio: Radio, links: pd.DataFrame) -> str:
    """Say how far the mean is off, and how many links fail at the range's edge and within it."""
    links, budget = links[links["frequency_ghz"] == radio.frequency_ghz], LinkBudget(radio)
    distance_m, traced_db = links["distance_m"].to_numpy(), links["traced_db"].to_numpy()
    mean_db = model_loss_db(radio, LinkGeometry(distance_m, False, 100.0))
    cap_db = free_space_loss_db(distance_m, radio.frequency_ghz) + CAP_DB
    error_db = np.minimum(traced_db, cap_db) - np.minimum(mean_db, cap_db)
    margin_db = shadowing_margin_db(budget.shadowing_db(False), radio.reliability)
    allowed_db = budget.allowed_loss_db(radio.max_tx_power_dbm, False)
    claimed = mean_db <= allowed_db
    failed = (traced_db[claimed] > allowed_db + margin_db).sum() / max(claimed.sum(), 1)
    fitting_db = np.quantile(error_db, radio.reliability) / shadowing_margin_db(
        1.0, radio.reliability
    )
    return (
        f"bias {error_db.mean():+.1f}, deviation {error_db.std():.1f}, fits {fitting_db:.1f} dB; "
        f"{(traced_db - mean_db > margin_db).mean():.1%} beyond the margin; "
        f"{claimed.mean():.0%} claimed, of which {failed:.1%} fail"
    )


def main() -> None:
    """Print a line for each preset, spread and city."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", type=Path, nargs="+", help="a city and its table, in turn")
    paths = parser.parse_args().paths
    pairs = zip(paths[::2], paths[1::2], strict=True)
    cities = {folder.name: blocked_links(folder, table) for folder, table in pairs}
    cities["all"] = pd.concat(cities.values())
    for preset in PRESETS:
        for radio in dict.fromkeys(
            [Radio(preset=preset, shadowing_nlos_db=None), Radio(preset=preset)]
        ):
            spread_db = LinkBudget(radio).shadowing_db(False)
            for name, links in cities.items():
                print(f"{preset}, {spread_db:g} dB, {name}: {describe(radio, links)}")


if __name__ == "__main__":
    main()
