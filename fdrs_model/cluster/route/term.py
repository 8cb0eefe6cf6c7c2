"""The nonsmooth remote rows, with the route and the share of the gap that they bring."""

from fdrs_model.cluster.loss import RemoteProximal
from fdrs_model.cluster.route.duals import RemoteDuals
from fdrs_model.cluster.route.lifted import RemoteLifted
from fdrs_model.functions.remote import GapShare
from fdrs_model.functions.term import Term


class CopiedRows(RemoteProximal):
    def route(self) -> type[RemoteLifted]:
        return RemoteLifted

    def gap_share(self, term: Term, tolerance: float) -> GapShare:
        return RemoteDuals(term, tolerance).gap
