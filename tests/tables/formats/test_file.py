"""Text in any encoding."""

import pytest

from dengue_jax import DengueWarning, InputError
from dengue_jax.tables.formats.sources import read_grid


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "município,população|São Paulo,5|Maceió,4"),
        ("cp850", "município,população|São Paulo,5|Belém,3|Maceió,4"),
        ("mac_roman", "município,população|São Paulo,5|Belém,3|Maceió,4"),
        ("big5", "確定病名,縣市,確定病例數|登革熱,高雄市,3"),
        ("gbk", "日期,省份,病例数|2024-01-01,广东,5|2024-01-02,云南,6"),
        ("cp932", "日付,都道府県,患者数|2024-01-01,東京都,5"),
        ("cp949", "날짜,지역,환자수|2024-01-01,서울,5"),
        ("cp874", "จังหวัด,ปี,จำนวนผู้ป่วย|กรุงเทพมหานคร,2566,5|เชียงใหม่,2566,7"),
    ],
)
def test_an_encoding_is_guessed_aloud_and_may_be_given(tmp_path, recwarn, encoding, text):
    (tmp_path / "a.csv").write_bytes(text.replace("|", "\n").encode(encoding))
    rows = [line.split(",") for line in text.split("|")]
    assert read_grid(tmp_path / "a.csv", encoding=encoding).rows == rows and not recwarn
    with pytest.warns(DengueWarning, match="a.csv is not UTF-8.*`encoding`"):
        assert read_grid(tmp_path / "a.csv").rows == rows


@pytest.mark.parametrize(("encoding", "words"), [("utf-8", "line 2 is not utf-8"), ("hex", "must be a name")])
def test_a_wrong_encoding_is_refused(tmp_path, encoding, words):
    (tmp_path / "a.csv").write_bytes("a\né".encode("cp1252"))
    with pytest.raises(InputError, match=words):
        read_grid(tmp_path / "a.csv", encoding=encoding)


def test_a_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "a.csv").write_bytes("Belém,São Luís,Maceió\n".encode() + b"\x96,1,2")
    with pytest.warns(DengueWarning, match="line 2 has a byte"):
        assert read_grid(tmp_path / "a.csv").rows[0] == ["Belém", "São Luís", "Maceió"]
