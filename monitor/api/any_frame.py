"""Whatever a caller gives as data, as a `Frame`. pandas is imported only if the caller has done so already."""

import sys
from typing import Any

from monitor.api.frames import Frame, native_frame
from monitor.core.errors import InputError


def as_frame(data: Any, named: set[str]) -> Frame:
    """`named` are the columns that the caller has asked for."""
    if (pandas := sys.modules.get("pandas")) and isinstance(data, pandas.DataFrame | pandas.Series):
        from monitor.api.pandas_frames import PandasFrame

        frame: Frame = PandasFrame(data, named)
    else:
        frame = native_frame(data)
    if not frame.table.height or not frame.table.width:
        raise InputError(f"{frame.name}: it is empty")
    return frame
