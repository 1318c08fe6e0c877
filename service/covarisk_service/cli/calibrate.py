"""`covarisk calibrate`"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from covarisk_service.cli.flags import files as flag
from covarisk_service.cli.flags.common import given_flags
from covarisk_service.cli.flags.groups import with_flag_groups
from covarisk_service.cli.output import print_json, print_notes


@with_flag_groups
def calibrate(
    rates: flag.RateFiles,
    actions: flag.ActionFiles,
    listings: flag.Listings,
    quoted: flag.ChainFiles,
    reading: flag.PriceReading,
    files: Annotated[list[Path] | None, Argument(help="Price histories, or folders of them.")] = None,
    as_of: flag.AsOf = None,
    rate: flag.Rate = None,
    decay: flag.Decay = None,
    implied_vols: flag.ImpliedVols = None,
) -> None:
    """Print market JSON estimated from histories of prices, yields and exchange rates, and from chains."""
    from covarisk import InputError
    from covarisk.implied.chains import date_of
    from covarisk.workflow.chains import load_chains, with_chains
    from covarisk.workflow.inputs import (
        MarketFlags,
        action_terms,
        estimate_market,
        load_actions,
        load_histories,
        load_history,
    )

    options = reading.options()
    stated = MarketFlags.parse(given_flags(as_of=as_of, rate=rate, decay=decay, base=rates.base))
    if option_chains := load_chains(quoted, options, stated.as_of):
        stated = stated.model_copy(update={"as_of": date_of(option_chains)})
    close, notes = None, list[str]()
    found = load_actions(actions.dividends, actions.splits, options)
    if history := load_histories(files, rates, options, found["splits"]):
        terms, unused = action_terms(found, history.symbols)
        implied = load_history(implied_vols, options, vols=True) if implied_vols else None
        close, notes = estimate_market(
            history, implied, stated, **terms, **actions.named(), **listings.terms()
        )
        notes = [*history.warnings, *notes, *unused]
    elif not option_chains or implied_vols or any((vars(actions) | vars(listings)).values()):
        raise InputError(
            "give price histories, --curves or --fx; --chains alone take only --rate and --as-of"
        )
    close, _, notes = with_chains(close, notes, option_chains, quoted, stated.rate, stated.base)
    print_notes(notes)
    print_json(close.to_json())
