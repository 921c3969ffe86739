"""What names and metadata say."""

import datetime

import pytest

from changescope.engine import ChangeScopeError
from changescope.engine.bands.dates import acquisition_date
from changescope.engine.bands.names import band_name_in, named_bands, typed_names
from changescope.engine.bands.sensors import sensor_named_in


@pytest.mark.parametrize(
    ("names", "file", "roles"),
    [
        ("B4", "LT05_L1TP_044034_19950101", "nir"),
        ("B4", "LC08_L1TP_044034_20200101", "red"),
        ("B4", "LM02_L1TP_044034_19770101", "green"),
        ("B05 B06", "HLS.L30.T06WVS", "nir swir1"),
        ("B05 B06", "HLS.S30.T13RCN", "rededge rededge"),
        ("B11 B08 B03", "", "swir1 nir green"),
        ("B2 B3 B4 B8 B12", "", "blue green red nir swir2"),
        ("B2 B3 B4 B5 B6 B7", "", "blue green red nir swir1 swir2"),
        ("B1 B2 B3 B4 B5 B7", "", "blue green red nir swir1 swir2"),
        ("SR_B2 SR_B3 SR_B4 SR_B5 QA_PIXEL", "", "blue green red nir quality"),
        ("SR_B3 SR_B4 ST_B6", "", "red nir thermal"),
        ("b1 b2 b3 b4", "", "unknown unknown unknown unknown"),
        ("Sigma0_VV_db Gamma0_VH angle", "", "vv vh angle"),
        ("Red_Edge NearInfrared swir16 SWIR_2 coastal_blue", "", "rededge nir swir1 swir2 coastal"),
        ("NDVI cloud_mask DSM landcover", "", "ndvi quality height class"),
    ],
)
def test_roles_follow_from_names_and_the_sensor(names, file, roles):
    assert [band.role for band in named_bands(names.split(), sensor_named_in(file))[0]] == roles.split()


@pytest.mark.parametrize(
    ("stem", "name"),
    [
        ("T29UNU_20221005T115411_B8A_60m", "b8a"),
        ("LC08_L2SP_008059_20191201_20200825_02_T1_SR_B4", "sr_b4"),
        ("s1a-iw-grd-vh-20200106t000000-001", "vh"),
        ("farm_red_edge", "red edge"),
        ("dsm_2019", "dsm"),
        ("red_river_2019", ""),
        ("town_clear", ""),
    ],
)
def test_a_file_names_its_band(stem, name):
    assert band_name_in(stem) == name


@pytest.mark.parametrize(
    ("metadata", "name", "date"),
    [
        ({}, "LC08_L2SP_008059_20191201_20200825_02_T1", "2019-12-01"),
        ({}, "HLS.S30.T13RCN.2024128T173909.v2.0", "2024-05-07"),
        ({}, "ortho 2020-06-25", "2020-06-25"),
        ({"acquisition_date": "2021-03-04T10:00:00Z"}, "20200101", "2021-03-04"),
        ({"tifftag_datetime": "2022:01:17 10:43:43"}, "tile_2019_5410", None),
        ({}, "01-02-2020_0230_20200230", None),
    ],
)
def test_dates(metadata, name, date):
    assert acquisition_date(metadata, name) == (date and datetime.date.fromisoformat(date), False)


@pytest.mark.parametrize(
    "text", ["Blue, Red Edge, NIR", "blue;rededge;nir", "['blue', 'red-edge', 'near infrared']", " blue\tre\u00a0nir\n"]
)
def test_typed_names_may_be_written_in_many_ways(text):
    assert [band.role for band in named_bands(typed_names(text)[0], None)[0]] == ["blue", "rededge", "nir"]


def test_a_misspelt_name_is_refused():
    with pytest.raises(ChangeScopeError, match="'gren' is not known"):
        typed_names("blue gren")
