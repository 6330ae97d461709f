import numpy as np
from skies import clouded, farmland
from support import save

from seamweave.core.controls.clouds.finding import find_clouds
from seamweave.core.controls.clouds.kinds import CLOUD
from seamweave.core.controls.clouds.layer import cloud_layer
from seamweave.core.files.input import Input
from seamweave.core.grid.tilemap import TileMap
from seamweave.core.runtime.job import open_job
from seamweave.core.scenes.block import open_block
from seamweave.core.scenes.reading import Reading

SHAPE = 200, 260


def test_the_layer_outlines_the_cloud_and_says_what_is_kept(tmp_path):
    cloudy, cloud, _ = clouded(farmland(SHAPE))
    dates = cloudy, farmland(SHAPE, 1)
    paths = [save(tmp_path / f"{k}.tif", date.astype("f")) for k, date in enumerate(dates)]
    with open_job() as job:
        block = open_block([Input(str(path)) for path in paths], Reading(), job)
        found = find_clouds(block, job)
        owners = np.where(np.indices(SHAPE)[1] < 130, 1, 2)
        rows = cloud_layer(found, block, TileMap.from_parts([(block.grid.frame, owners)]), job)
    assert list(found) == [1]
    kinds = found[1].read(block.grid.frame)
    assert (kinds[cloud] == CLOUD).mean() > 0.8
    assert {row.kind for row in rows} == {"cloud", "shadow"}
    assert sum(row.geometry.area for row in rows) == np.count_nonzero(kinds)
    assert sum(row.geometry.area for row in rows if row.kept) == np.count_nonzero(kinds[:, :130])
