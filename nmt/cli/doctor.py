"""`nmt doctor` checks the installation on this machine's hardware."""

import json
from dataclasses import asdict, dataclass

from nmt.base.errors import UserError
from nmt.base.logs import log
from nmt.base.settings import PositiveInt, build_settings, described
from nmt.cli.command import Command, Invocation
from nmt.cli.output import Format
from nmt.workflows.doctor.examination import examine
from nmt.workflows.doctor.installation import Finding, versions


@dataclass(frozen=True)
class Settings:
    device: str = described("auto", "device to check; auto for all")
    devices: PositiveInt | None = described(None, "processes in the trial of several devices")
    format: Format = described("text", "form of the output")


def run(invocation: Invocation) -> None:
    settings = build_settings(Settings, invocation.values)
    log.info("Checking; this takes about a minute")
    if settings.format == "text":
        print(", ".join(f"{name} {version}" for name, version in versions().items()), end="\n\n")
    findings = []
    for finding in examine(settings.device, settings.devices):
        findings.append(finding)
        if settings.format == "text":
            print(_format(finding), flush=True)
    failed = [finding.check for finding in findings if finding.status == "failed"]
    if settings.format == "json":
        print(json.dumps({"ok": not failed, "versions": versions(), "checks": list(map(asdict, findings))}, indent=2))
    if failed:
        raise UserError(f"these checks failed, each with its remedy above: {'; '.join(failed)}")
    log.info("All is well")


def _format(finding: Finding) -> str:
    line = f"{finding.status:6}  {finding.check:30}  {finding.detail}"
    if finding.tokens_per_second:
        line += f", {finding.tokens_per_second:,} tokens/s"
    if finding.remedy:
        line += f"\n{'':40}{finding.remedy}" if finding.status == "failed" else f"; {finding.remedy}"
    return line


COMMAND = Command("doctor", run, Settings)
