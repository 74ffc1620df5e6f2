"""A table of measurements is read as people save it, and what is wrong is named."""

import geopandas as gpd
import numpy as np
import pytest

import geoplan
from geoplan import InputError
from geoplan.radio.calibration import sector_loss_db
from tests.builders import METERS, grid, write_raster
from tests.calibration.surveys import as_received, blocks, drive_test


@pytest.fixture(scope="module")
def table(scene):
    return as_received(drive_test(scene, 150), 30).assign(eirp_dbm=30)


@pytest.fixture(scope="module")
def usual(scene, table):
    return pytest.approx(geoplan.calibrate(scene, table).summary["parameters"], abs=0.03)


def test_a_german_spreadsheet_with_other_names_and_units(scene, table, usual, tmp_path):
    names = {
        "rx_lon": "Longitude",
        "rx_lat": "Latitude",
        "tx_lon": "Site Lon",
        "tx_lat": "Site Lat",
    }
    typed = table.rename(columns=names | {"rssi_dbm": "RSSI (dBm)"})
    typed["Antenna height (ft)"] = typed.pop("tx_height_m") / 0.3048
    typed["Frequency (MHz)"] = typed.pop("frequency_ghz") * 1000
    typed["EIRP (W)"], typed["Speed"] = typed.pop("eirp_dbm") / 30, 12
    text = "Messfahrt\n" + typed.to_csv(sep=";", decimal=",", index=False)
    (tmp_path / "drive.csv").write_text(text, "utf-16")
    found = geoplan.calibrate(scene, tmp_path / "drive.csv").summary
    assert found["parameters"] == usual
    assert any("'Speed' is not used" in warning for warning in found["warnings"])


def test_a_layer_of_points_and_a_table_on_a_grid(scene, table, usual, tmp_path):
    rx, tx = (
        gpd.points_from_xy(table[f"{e}_lon"], table[f"{e}_lat"], crs=4326) for e in ("rx", "tx")
    )
    rest = table.drop(columns=["rx_lon", "rx_lat"])
    gpd.GeoDataFrame(rest, geometry=rx.to_crs(METERS)).to_file(tmp_path / "drive.gpkg")
    assert geoplan.calibrate(scene, tmp_path / "drive.gpkg").summary["parameters"] == usual
    rx, tx = rx.to_crs(32632), tx.to_crs(32632)
    on_grid = rest.drop(columns=["tx_lon", "tx_lat"]).assign(
        rx_x=rx.x, rx_y=rx.y, tx_x=tx.x, tx_y=tx.y
    )
    on_grid.to_csv(tmp_path / "grid.csv", index=False)
    found = geoplan.calibrate(scene, tmp_path / "grid.csv", sites_crs="EPSG:32632").summary
    assert found["parameters"] == usual


def test_altitudes_count_from_the_sea(table, usual, tmp_path):
    high = table.drop(columns="tx_height_m").assign(tx_altitude_amsl_m=235)
    dtm = write_raster(tmp_path / "dtm.tif", grid(lambda x, y: 200.0, half_m=400))
    assert geoplan.calibrate(None, high, dtm=dtm, **blocks()).summary["parameters"] == usual
    with pytest.raises(InputError, match="Add --dtm"):
        geoplan.calibrate(None, high, **blocks())


def test_names_that_may_be_one_are_pointed_out(scene, table):
    found = geoplan.calibrate(scene, table.assign(device=["Pixel", "pixel"] * 75)).summary
    assert any("'Pixel' and 'pixel' are taken to be two" in each for each in found["warnings"])


def test_rows_that_are_left_out_are_counted(scene, table, tmp_path):
    gaps, indoors = table.copy(), blocks()["buildings"].centroid.to_crs(4326)[0]
    gaps.loc[[3, 4], "rssi_dbm"] = np.nan
    gaps.loc[7, ["rx_lon", "rx_lat"]] = indoors.x, indoors.y
    gaps.to_csv(tmp_path / "drive.csv", index=False)
    found = geoplan.calibrate(scene, tmp_path / "drive.csv").summary
    account = found["accounts"][-1]
    assert (account["seen"], account["kept"], account["unexplained"]) == (150, 147, 0)
    assert sorted(account["left_out"].values()) == [1, 2]
    assert any("inside a building, the first on line 9" in each for each in found["warnings"])


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("rssi_dbm", 2147483647, "line 7 has rssi_dbm"),
        ("rssi_dbm", "weak", "line 7 has rssi_dbm 'weak'"),
        ("frequency_ghz", 3500, "name the column frequency_mhz"),
        ("frequency_ghz", 0.7, "span 0.7 to 3.5 GHz"),
        ("rx_lat", 0, "line 7 the receiver is not within 100 km"),
        ("tx_lon", "", "position on every row"),
        ("tx_height_m", -3, "line 7 has tx_height_m"),
        ("tx_height_m", None, "no height. Add tx_height_m"),
        ("tx_lon", None, "tx_lon"),
        ("rssi_dbm", None, "rsrp_dbm"),
    ],
)
def test_faults_are_named(scene, table, tmp_path, column, value, words):
    bad = table.astype(object)
    bad.loc[5, column] = value
    (bad.drop(columns=column) if value is None else bad).to_csv(tmp_path / "d.csv", index=False)
    with pytest.raises(InputError, match=words):
        geoplan.calibrate(scene, tmp_path / "d.csv")


def test_a_beam_is_3_db_down_at_half_its_width():
    def toward(azimuth_deg, down_deg):
        azimuth, down = np.radians([azimuth_deg, down_deg])
        return np.array(
            [np.sin(azimuth) * np.cos(down), np.cos(azimuth) * np.cos(down), -np.sin(down)]
        )

    directions = np.array([toward(90, 10), toward(90, 15), toward(90, 5), toward(270, 0)]).T
    assert sector_loss_db(directions, 90, 10, (60, 10)) == pytest.approx([0, 3, 3, 30])
    assert sector_loss_db(toward(120, 40), 90, np.nan, (60, 10)) == pytest.approx(3)
    assert sector_loss_db(toward(200, 15), np.nan, 10, (60, 10)) == pytest.approx(3)
