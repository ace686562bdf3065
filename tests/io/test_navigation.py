import numpy as np
import pytest

from opdemult.io.navigation import read_depths, read_navigation

SHOTS, X, Y = [999, 1000, 1001], [431200.5, 431225.25, 431250.0], [6712500.0, 6712510.125, 6712520.0]
TABLES = {
    "plain": "shot,x,y\n999,431200.5,6712500\n1000,431225.25,6712510.125\n1001,431250,6712520\n",
    "no headings": "999 431200.5 6712500\n1000 431225.25 6712510.125\n1001 431250 6712520\n",
    "spreadsheet": "Line 12, shot on 3 May 2021;;;\r\n;;;\r\nNorthing (m);Easting (m);Time;Shot point\r\n"
    "6.712.500,000;431.200,500;10:00:01;999\r\n6.712.510,125;431.225,250;10:00:11;1.000\r\n"
    "6.712.520,000;431.250,000;10:00:21;1.001\r\n;;;\r\n",
    "quoted": 'SP,X,Y\n"999","431,200.5","6,712,500"\n"1,000","431,225.25","6,712,510.125"\n'
    '"1,001","431,250","6,712,520"',
    "units row": "SP\tE\tN\n\tkm\tkm\n999\t431,2005\t6712,5\n1000\t431,22525\t6712,510125\n1001\t431,25\t6712,52\n",
    "aligned": "# Shot No   UTM East   UTM North\n 1001   431250   6712520\n 1000   431225.25   6712510.125\n"
    " 999   431200.5   6712500\n",
    "lost fixes": "shot,x,y\n998,0,0\n999,431200.5,6712500\n1000,431225.25,6712510.125\n1001,431250,6712520\n"
    "1002,,\n1003,NaN,NaN\n1004,#N/A,#N/A\n",
    "exponents": "shot,x,y\n999,4.312005E+05,6.7125E+06\n1000,4.3122525E+05,6.712510125E+06\n1001,4.3125E+05,6712520",
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "nav.txt").write_bytes(text.encode(encoding))
        return tmp_path / "nav.txt"

    return save


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", TABLES)
def test_a_table_reads_like_a_clean_one(saved, name, encoding):
    table = read_navigation(saved(TABLES[name], encoding))
    assert table.shot.tolist() == SHOTS and np.allclose(table.points, [X, Y], rtol=0, atol=1e-6)


def test_p190(saved):
    rows = zip(SHOTS, X, Y)
    records = [
        f"{kind}{'L12':18}{n:6}603014.40N  43000.00E{x + by:9.1f}{y:9.1f} 310.5"
        for n, x, y in rows
        for kind, by in (("V", 80), ("S", 0))
    ]
    table = read_navigation(saved("\n".join(["H0100 SURVEY AREA", *records])))
    assert np.allclose(table.points, [X, Y], rtol=0, atol=0.06) and table.depth.tolist() == [310.5] * 3


@pytest.mark.parametrize(
    "rows",
    [
        "1;60,5;-4,25\n2;60,501;-4,25",
        "1;6,05E+01;4,25-\n2;6,0501E+01;4,25-",
        "1;60°30'0\"N;4°15'W\n2;60°30'3.6\"N;4°15'W",
        "1;N 60 30;W 4 15\n2;N 60 30.06;W 4 15",
    ],
)
def test_angles(saved, rows):
    table = read_navigation(saved(f"FFID;Latitude;Longitude\n{rows}"))
    assert np.allclose(table.projection.to_angles(table.points), [[-4.25, -4.25], [60.5, 60.501]], rtol=0, atol=1e-7)
    assert np.hypot(*np.diff(table.points)) == pytest.approx(111.4, abs=0.1) and table.headers == ("fldr",)


@pytest.mark.parametrize("headings", ["shot,lat,N/S,lon,E/W", "shot,lat,NS,lon,EW", "shot,lat,lat dir,lon,lon dir"])
def test_hemispheres_in_columns_of_their_own(saved, headings):
    table = read_navigation(saved(f"{headings}\n1,60.5,S,4.25,W\n2,60.501,S,4.25,W\n3,,S,,W"))
    assert np.allclose(table.projection.to_angles(table.points), [[-4.25, -4.25], [-60.5, -60.501]], rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("shot,x,y\n1,100,5,200,5\n2,125,5,200,5", "line 2 has 5 values.*semicolons"),
        ("shot;x;y\n1;100,500;20\n2;125,500;20", "line 2: the x 100,500 is ambiguous"),
        ("shot,x,y\n1,100,20\n2,#REF!,20\n3,150,20", "line 3: the x is '#REF!'"),
        ("shot,x,y\n1,100,20\n2,#N/A,20\n3,150,20", "line 3 lacks"),
        ("shot,x,y\n1,100,6.71E+06\n2,125,6.71E+06\n3,150,6.71E+06", "line 2: the y 6.71E.06 has too few digits"),
        ("shot,x,y\n1,100,20\n2,125,\n3,150,20", "line 3 lacks"),
        ("line,shot,x,y\nA,1,100,20\nA,2,125,20\nB,1,100,520", "lines 2 and 4 put shot 1 in different places"),
        ("shot,x,y\n1,5100,20\n2,5125,20\n3,515,20\n4,5175,20\n5,5200,20\n6,5225,20", "line 4 puts shot 3 far from"),
        ("1,60.5,4.25\n2,60.501,4.25", "look like degrees"),
        ("a,b,c\n1,100,20\n2,125,20", "its columns are 'a', 'b', 'c'"),
        ("", "no table"),
    ],
)
def test_what_is_ambiguous_is_named(saved, text, cause):
    with pytest.raises(ValueError, match=f"nav.txt: .*{cause}"):
        read_navigation(saved(text))


def test_depths(saved):
    for text in "0 100.5\n500 120", "Sea floor\nDepth (m);Position (m)\n100,5;0\n120;500":
        assert np.array_equal(read_depths(saved(text)), [[0, 500], [100.5, 120]])


@pytest.mark.parametrize(
    ("heading", "depth"),
    [("Tow depth", np.nan), ("Shot depth", np.nan), ("Depth (ms)", np.nan), ("Depth (fathoms)", 18.288)],
)
def test_only_the_waters_depth_is_taken_for_it(saved, heading, depth):
    rows = "".join(f"{shot},25,{100 * x},{100 * y},10\n" for shot, x, y in zip(SHOTS, X, Y))
    table = read_navigation(saved(f"Shot,Shot interval,UTMX (cm),UTMY (cm),{heading}\n{rows}"))
    assert np.allclose(table.points, [X, Y], rtol=0, atol=1e-6)
    assert np.allclose(table.depth, depth, equal_nan=True)
