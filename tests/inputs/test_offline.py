"""Input files that point at a server of the test's own, which must never hear from geoplan."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pyogrio
import pytest
import rasterio

from geoplan.inputs.files.offline import offline

AREA = ("--area", "10,50,10.01,50.01")


@pytest.fixture
def server():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            httpd.requests.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET  # noqa: N815

    httpd = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    httpd.requests, httpd.url = [], f"http://127.0.0.1:{httpd.server_port}"
    threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
    yield httpd
    httpd.shutdown()
    httpd.server_close()


def raster_vrt(source):
    return (
        '<VRTDataset rasterXSize="9" rasterYSize="9"><SRS>EPSG:4326</SRS>'
        "<GeoTransform>9.99,0.01,0,50.05,0,-0.01</GeoTransform><VRTRasterBand><SimpleSource>"
        f'<SourceFilename relativeToVRT="1">{source}</SourceFilename>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )


def test_urls_and_files_that_lead_to_one_are_refused(run, tmp_path, server):
    (tmp_path / "inner.vrt").write_text(raster_vrt(f"/vsicurl/{server.url}/a.tif"))
    (tmp_path / "outer.vrt").write_text(raster_vrt("inner.vrt"))
    (tmp_path / "wms.xml").write_text(
        f'<GDAL_WMS><Service name="TMS"><ServerUrl>{server.url}</ServerUrl></Service></GDAL_WMS>'
    )
    (tmp_path / "b.vrt").write_text(
        f'<OGRVRTDataSource><OGRVRTLayer name="b"><SrcDataSource>{server.url}/b.geojson'
        "</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
    )
    for option, name in [
        ("--dtm", "outer.vrt"),
        ("--dsm", "wms.xml"),
        ("--dtm", f"{server.url}/a.tif"),
        ("--buildings", "b.vrt"),
        ("--users", "b.vrt"),
        ("--no-fly", "b.vrt"),
    ]:
        done = run("inspect", *AREA, option, name, "-q")
        assert (done.exit_code, "only local files" in done.stderr) == (2, True), option
    assert server.requests == []


@pytest.mark.parametrize("read", [rasterio.open, pyogrio.read_info])
@pytest.mark.parametrize("prefix", ["", "/vsicurl/"])
def test_gdal_itself_cannot_connect(server, monkeypatch, read, prefix):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    failures = (rasterio.errors.RasterioError, pyogrio.errors.DataSourceError)
    with offline(), pytest.raises(failures):
        read(f"{prefix}{server.url}/a")
    assert server.requests == []
    with pytest.raises(failures):
        read(f"{prefix}{server.url}/b")
    assert server.requests
