import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from fedmon.core.errors import FedmonWarning, InputError
from fedmon.series import ReadOptions, format_times, on_grid, read_fleet

SAMPLES = [
    "time,a,b\n2024-01-13 00:00,1.5,2\n2024-01-13 01:00,2.5,\n2024-01-13 02:00,3,4\n",
    "node,time,value\na,1700000000,1\nb,1700000000,2\na,1700000060,3\n",
    "Title\nDate;Time;kW\n13.01.2024;10:00;1,5 kW\n13.01.2024;11:00;1.200,5 kW\nTotal;;3\n",
    "year,month,day,v\n2024,1,2,5\n2024,1,3,6\n",
    "1\n2\n3\n",
    "#group,false,false,false,false,true\n,result,table,_time,_value,host\n,,0,2024-01-01T00:00:00Z,1,a\n",
    '{"data":{"result":[{"metric":{"a":"b"},"values":[[1700000000,"1"],[1700000060,"2"]]}]}}',
]
PIECES = [
    *',;\t\n\r"#.-:e0/ \0\xe9\uff11',
    "",
    "NA",
    "inf",
    "9" * 20,
    "time",
    "node",
    "Z",
    "2024-01-01",
    "[",
    "{",
]
FLAGS = [{}, {}, {}, {"time": "none"}, {"header": "none"}, {"header": "2"}, {"decimal": ","}, {"node": "a"}]
FLAGS += [{"timezone": "Asia/Tokyo"}, {"time_unit": "excel"}, {"time_unit": "ns"}, {"time": "a,b"}]
EDITS = st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES))


@settings(max_examples=300)
@given(st.sampled_from(SAMPLES), st.lists(EDITS, min_size=1, max_size=3), st.sampled_from(FLAGS))
def test_a_damaged_file_gives_sound_streams_or_a_message_that_names_it(tmp_path_factory, text, edits, flags):
    for share, length, piece in edits:
        start = int(share * len(text))
        text = text[:start] + piece + text[start + length :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(text.encode())
    try:
        with warnings.catch_warnings(action="ignore", category=FedmonWarning):
            streams = read_fleet(path, ReadOptions(**flags)).streams
    except InputError as error:
        assert "damaged.csv" in str(error)
        return
    assert len({stream.name for stream in streams}) == len(streams) > 0
    for stream in map(on_grid, streams):
        assert stream.name
        assert len(format_times(stream.times, stream.clock)) == len(stream) > 0
        assert (stream.times[1:] >= stream.times[:-1]).all()
        assert not np.isinf(stream.values).any()
