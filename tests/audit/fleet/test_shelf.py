from io import BytesIO

from loopmon.api import Pid, Policy
from loopmon.audit.fleet.auditing import Parallelism
from loopmon.audit.fleet.plant import audit_plant
from loopmon.audit.fleet.shelf import Shelf
from loopmon.store.packing import to_text
from tests.audit.fleet.test_neighbours import jobs_of, pair
from tests.scenarios import registry


def test_results_that_waited_on_the_shelf_are_whole():
    jobs, file = jobs_of(pair(Pid(0.8, 68.0), Pid(2.7, 68.0))), BytesIO()
    plain, shelved = (
        list(audit_plant(lambda: jobs, registry(), Policy(), Parallelism(1), shelf=shelf))
        for shelf in (None, Shelf(file))
    )
    assert file.getvalue()
    assert all(result.exhibit and result.timeline for result in shelved)
    assert to_text(shelved) == to_text(plain)
