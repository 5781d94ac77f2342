"""The keys of [heliostat.limits], against which a measurement is accepted."""

from heliofringe.formats.toml_tables import Positive, Table


class LimitsTable(Table):
    canting_rms_mrad: Positive | None = None
