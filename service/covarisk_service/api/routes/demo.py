from covarisk_service.actions.admin.demo import load_demo, remove_demo
from covarisk_service.actions.fields import Done
from covarisk_service.api.routes.jobs import JobList
from covarisk_service.api.routing import CurrentCaller, CurrentService, api_router

router = api_router("training")


@router.post("/demo", status_code=202)
def load_demo_books(service: CurrentService, caller: CurrentCaller, firm: bool = False) -> JobList:
    """Store the paper's books in an empty install, or a small firm with a few closes, and train them."""
    return JobList(jobs=load_demo(service, caller, as_firm=firm))


@router.delete("/demo")
def remove_demo_books(service: CurrentService, caller: CurrentCaller) -> Done:
    """Withdraw the demo's books and market."""
    return remove_demo(service, caller)
