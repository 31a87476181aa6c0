"""Summarise a simulated run as JSON and as text."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from hardware_sim.scenario import RATE_TOLERANCE
from hardware_sim.scoring.score import CAUSES, KEEP_OUT, MOSTLY
from hardware_sim.scoring.scorer import Reaction, ScoredRun
from hardware_sim.simulation import ReplayedRun
from prescription.base.field import M2_PER_HA
from prescription.base.messages import Message
from prescription.base.units import LENGTH, SMALL_AREA, VOLUME, VOLUME_RATE

FORMAT_VERSION = 1

_WORTH_CHANGING_S = 0.1


def summarise(run: ScoredRun) -> dict[str, Any]:
    """The score as JSON, always in metric units."""
    scenario, score = run.scenario, run.score
    options, sprayer = scenario.options, scenario.sprayer
    summary = {
        "version": FORMAT_VERSION,
        "share_within_10pct": score.share_within_10pct,
        "share_of_covered_within_10pct": score.share_of_covered_within_10pct,
        "share_of_target_within_10pct": score.share_of_target_within_10pct,
        "applied_l": score.applied_l,
        "prescribed_l": score.prescribed_l,
        "keep_out_sprayed_m2": score.keep_out_sprayed_m2,
        "keep_out_m2": score.keep_out_m2,
        "misapplied_m2": score.misapplied_m2,
        "off_rate_m2": score.off_rate_m2,
        "area_ha": score.area_m2 / M2_PER_HA,
        "scored_ha": score.scored_m2 / M2_PER_HA,
        "covered_ha": score.covered_m2 / M2_PER_HA,
        "rate_changes": score.rate_changes,
        "rate_changes_made": score.rate_changes_made,
        "median_change_m": score.median_change_m,
        "greatest_command_l_ha": run.greatest_command_l_ha,
        "simulated_s": run.simulated_s,
        "protocol": options.protocol,
        "sprayer": sprayer.kind,
        "sections_m": list(sprayer.sections_m),
        "speed_m_s": sprayer.speed_m_s,
        "receiver": "recorded" if scenario.recording else options.receiver,
        "seed": options.seed,
        "faults": [
            asdict(r.fault)
            | {"all_off_after_s": r.all_off_after_s, "resumed_after_s": r.resumed_after_s}
            for r in run.reactions
        ],
        "warnings": warnings_of(run),
    }
    if isinstance(run, ReplayedRun):
        summary |= {
            "wall_s": run.wall_s,
            "look_ahead_s": run.look_ahead.rate_s,
            "on_look_ahead_s": run.look_ahead.on_s,
            "off_look_ahead_s": run.look_ahead.off_s,
            "recommended_look_ahead_s": run.recommended.rate_s,
            "recommended_on_look_ahead_s": run.recommended.on_s,
            "recommended_off_look_ahead_s": run.recommended.off_s,
            "alarms": [asdict(alarm) for alarm in run.alarms],
        }
    return summary


def warnings_of(run: ScoredRun) -> list[str]:
    """Return the warnings about a run."""
    scenario, score = run.scenario, run.score
    units, sprayer, made_for = scenario.options.units, scenario.sprayer, scenario.taskmap.sprayer
    warnings = list(scenario.recording.warnings if scenario.recording else ())
    warnings += scenario.imitation.warnings if scenario.imitation else ()
    if score.keep_out_sprayed_m2:
        places = ", ".join(
            f"{SMALL_AREA.show(area_m2, units)} {KEEP_OUT[kind].lower()}"
            for kind, area_m2 in score.keep_out_m2.items()
            if area_m2
        )
        warnings.append(Message("Keep-out ground was sprayed: {places}.", places=places))
    share = score.covered_m2 / score.area_m2 if score.area_m2 else 1.0
    if score.partial:
        warnings.append(
            Message(
                "The boom passed over {share:.0%} of the field, and only that ground is scored.",
                share=share,
            )
        )
    elif share < MOSTLY:
        warnings.append(
            Message(
                "The boom passed over only {share:.0%} of the field. Of that ground, "
                "{right:.1%} was within 10% of its rate.",
                share=share,
                right=score.share_of_covered_within_10pct,
            )
        )
    if not (score.prescribed_l or scenario.taskmap.rates.any()):
        warnings.append("The map asks for nothing anywhere, so this run proves little.")
    elif not score.applied_l:
        warnings.append("Nothing was sprayed, so this run says nothing about the look-ahead.")
    least_l_ha, greatest_l_ha = scenario.rates_l_ha
    if greatest_l_ha > (1 + RATE_TOLERANCE) * sprayer.turn_down * least_l_ha:
        rates = (VOLUME_RATE.convert(rate_l_ha, units) for rate_l_ha in scenario.nozzles_l_ha)
        fitted = " to ".join(dict.fromkeys(f"{rate:.3g}" for rate in rates))
        warnings.append(
            Message(
                "The map's rates span {span:.2g}:1, but this boom "
                "spans {turn_down:g}:1. Its nozzles are fitted for {fitted}.",
                span=greatest_l_ha / least_l_ha,
                turn_down=sprayer.turn_down,
                fitted=f"{fitted} {VOLUME_RATE.unit(units)}",
            )
        )
    if scenario.options.protocol == "raven":
        warnings.append(
            "A Raven console cannot switch sections: it sprays the whole boom, or nothing."
        )
    elif sprayer.rate_per_section and scenario.options.protocol == "hardi":
        warnings.append(
            "A Hardi console gives all sections one rate, though this boom could do more."
        )
    if made_for and (made_for.kind, made_for.sections_m) != (sprayer.kind, sprayer.sections_m):
        warnings.append(
            Message(
                "The map was made for another machine: a {kind} boom of "
                "{boom:.3g} in {count} "
                "{widths} sections.",
                kind=made_for.kind,
                boom=LENGTH.of(made_for.boom_m),
                count=len(made_for.sections_m),
                widths="equal" if len(set(made_for.sections_m)) == 1 else "unequal",
            ).replaced(units=units)
        )
    return warnings


def headline(run: ScoredRun) -> list[tuple[str, str]]:
    """Return the main figures as (label, text) pairs."""
    score, units = run.score, run.scenario.options.units
    error = score.volume_error
    spec = ",.0f" if score.prescribed_l >= 100 else ",.2f"
    volume = VOLUME.show(score.applied_l, units, spec)
    if score.median_change_m is not None:
        change = LENGTH.show(score.median_change_m, units, ".2f")
    else:
        change = "none, as over half were missed" if score.rate_changes else "no changes"
    return [
        ("Area within 10% of its rate", f"{score.share_within_10pct:.1%}"),
        (
            f"Applied, of {VOLUME.show(score.prescribed_l, units, spec)} prescribed",
            volume if error is None else f"{volume} ({error:+.1%})",
        ),
        ("Median rate change, from its edge", change),
        ("Keep-out ground sprayed", SMALL_AREA.show(score.keep_out_sprayed_m2, units)),
    ]


def losses(run: ScoredRun) -> list[tuple[str, str, str]]:
    """Each cause of being off rate, with its area and its share of the scored ground."""
    score, units = run.score, run.scenario.options.units
    return [
        (
            CAUSES[cause],
            SMALL_AREA.show(area_m2, units, ",.0f"),
            f"{area_m2 / max(score.scored_m2, 1):.1%}",
        )
        for cause, area_m2 in score.off_rate_m2.items()
    ]


def reaction_text(reaction: Reaction) -> str:
    """Describe when the boom was shut and reopened during a fault."""
    off_s, on_s = reaction.all_off_after_s, reaction.resumed_after_s
    if off_s is None or off_s > reaction.fault.duration_s + 2:
        return "spraying went on"
    off = f"all off after {off_s:.2f} s" if off_s else "all off from the start"
    return off if on_s is None else f"{off}, spraying again after {on_s:.1f} s"


def advice_text(run: ReplayedRun) -> str:
    """Recommend the look-ahead flags of `weedrx spray` for this machine."""
    best, used = run.recommended, run.look_ahead
    flags = Message(
        "{--look-ahead} {rate_s:g} {--on-look-ahead} {on_s:g} {--off-look-ahead} {off_s:g}",
        rate_s=best.rate_s,
        on_s=best.on_s,
        off_s=best.off_s,
    )
    pairs = zip(asdict(best).values(), asdict(used).values(), strict=True)
    near = all(
        abs(best_s - used_s) <= _WORTH_CHANGING_S * max(best_s, 1) for best_s, used_s in pairs
    )
    return (
        f"Recommended for this machine: {flags}. This run used {used.rate_s:g}, {used.on_s:g} and "
        f"{used.off_s:g} s{', which is near enough' if near else ''}."
    )
