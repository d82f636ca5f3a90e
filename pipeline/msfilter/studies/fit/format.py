"""The version of a fit's store, for its writer and its readers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msfilter_core.errors import InputError

FIT_FORMAT = 1
"""Of the groups and what they mean. The store's `format_version` covers what all stores share."""
QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


def check_fit_format(path: Path, attributes: Mapping[str, Any]) -> None:
    if attributes["fit_format"] != FIT_FORMAT:
        raise InputError(
            f"{path} has fit format {attributes['fit_format']}, from msfilter "
            f"{attributes['msfilter_version']}; this one knows format {FIT_FORMAT}. Upgrade msfilter."
        )
